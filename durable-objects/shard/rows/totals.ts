import { MAX_DEPTH } from "../../../protocol/format/slots.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Database, TransactionListener } from "../../platform/database.ts";
import type { Identity } from "../../platform/identity.ts";
import type { LoggedTable, RedoLog } from "../../platform/redo-log.ts";

/** Each shard numbers inodes in a range of its own, and all of them fit a double exactly. */
const INOS_PER_SHARD = 2 ** (53 - MAX_DEPTH);

interface Row {
  /** The shard depth. It is null until the shard has taken part in a split. */
  depth: number | null;
  /** How many inode numbers have been taken. */
  inos: number;
  entries: number;
  bytes: number;
  /** It goes up with every change, so that fsck can tell if its count was disturbed. */
  revision: number;
}

/** As the redo log stores them, so their order stays. */
type Counters = [inos: number, entries: number, bytes: number, revision: number];

/** The shard's counters. They are kept in memory, and logged once per transaction. */
export class Totals implements TransactionListener {
  readonly #db: Database;
  readonly #logged: LoggedTable<0, Counters>;
  readonly #firstIno: number;
  #row: Row;
  #changed = false;

  constructor(db: Database, redo: RedoLog, { volume, index, inoRange = index }: Identity) {
    this.#db = db;
    this.#logged = redo.table("totals", (_, counters) =>
      db.run("UPDATE totals SET inos = ?, entries = ?, bytes = ?, revision = ?", ...counters),
    );
    // Volumes start far apart, so a handle on a deleted volume finds nothing in a new one of its
    // name.
    const volumeOffset = 16 * Number.parseInt(volume.id.slice(0, 8), 16);
    this.#firstIno = inoRange * INOS_PER_SHARD + volumeOffset;
    this.#row = this.#load();
    db.addListener(this);
  }

  get current(): Readonly<Row> {
    return this.#row;
  }

  get nextIno(): number {
    return this.#firstIno + this.#row.inos + 1;
  }

  /** Takes an inode number. If the transaction is refused, the number is merely skipped. */
  newIno(): number {
    this.#changed = true;
    return this.#firstIno + ++this.#row.inos;
  }

  /** Call it after the write that it counts: `afterRollback` runs only if something was written. */
  add(entries: number, bytes: number): void {
    if (entries === 0 && bytes === 0) return;
    this.#changed = true;
    this.#row.entries += entries;
    this.#row.bytes += bytes;
  }

  setDepth(depth: number): void {
    this.#db.run("UPDATE totals SET depth = ?", depth);
    this.#row.depth = depth;
  }

  beforeCommit(): void {
    if (!this.#changed) return;
    this.#changed = false;
    const row = this.#row;
    this.#logged.set(0, [row.inos, row.entries, row.bytes, ++row.revision]);
  }

  afterRollback(): void {
    this.#changed = false;
    this.#row = this.#load();
  }

  #load(): Row {
    const row = this.#db.first<Row>("SELECT * FROM totals");
    invariant(row, "the shard has its row of totals");
    const logged = this.#logged.get(0);
    if (logged) [row.inos, row.entries, row.bytes, row.revision] = logged;
    return row;
  }
}
