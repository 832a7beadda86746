import type { Entry } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Database, TransactionListener } from "../../platform/database.ts";
import type { Entries } from "./entries.ts";
import type { Skeleton } from "./skeleton.ts";
import type { SplitPhase } from "./split-phase.ts";
import type { Totals } from "./totals.ts";

/** At most this many entries are read again when the shard wakes. */
const MAX_DEFERRED = 1000;

interface Deps {
  db: Database;
  entries: Pick<Entries, "insertUncounted">;
  skeleton: Pick<Skeleton, "touchLater" | "storeDeferredTimes" | "forgetDeferredTimes">;
  totals: Totals;
  split: Pick<SplitPhase, "current">;
}

/**
 * Lets a create write only its entry, and defer the totals and its directory's times. Inodes are
 * numbered in order, so the entries past the stored counter are a log of the latest creates, from
 * which the totals and times are rebuilt after a restart. Any other write could disturb that log,
 * so they are stored before it.
 */
export class NewFiles implements TransactionListener {
  readonly #deps: Deps;
  #count = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
    deps.db.addListener(this);
    this.#replay();
  }

  get nextIno(): number {
    return this.#deps.totals.nextIno;
  }

  add(file: Entry): void {
    const { db, entries, split } = this.#deps;
    invariant(file.ino === this.nextIno, "new files are numbered without gaps");
    if (this.#count >= MAX_DEFERRED) db.flush();
    entries.insertUncounted(file);
    this.#note(file);
    // A split copies only what the tables say.
    if (split.current) db.flush();
  }

  afterRollback(): void {
    this.#forget();
    this.#replay();
  }

  #replay(): void {
    const query = "SELECT ino, parent, size, birthtime FROM entries WHERE ino >= ? AND ino < ?";
    const first = this.nextIno;
    const files = this.#deps.db.all<Entry>(`${query} ORDER BY ino`, first, first + MAX_DEFERRED);
    for (const file of files) this.#note(file);
  }

  #note({ parent, size, birthtime }: Entry): void {
    const { db, skeleton, totals } = this.#deps;
    skeleton.touchLater(parent, birthtime);
    totals.countNewFile(size);
    if (this.#count++ === 0) db.defer(() => this.#store());
  }

  #store(): void {
    this.#deps.skeleton.storeDeferredTimes();
    this.#deps.totals.save();
    this.#forget();
  }

  #forget(): void {
    this.#deps.skeleton.forgetDeferredTimes();
    this.#count = 0;
    this.#deps.db.defer(undefined);
  }
}
