import type { SlotRange } from "../../../protocol/format/slots.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database, TransactionListener } from "../../platform/database.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { SplitPhase } from "../rows/split-phase.ts";
import type { Totals } from "../rows/totals.ts";

const USUAL_SPLIT_ENTRIES = 250_000;
/** A shard splits at this share of being full. The rest is room to go on writing meanwhile. */
const SPLIT_BYTES_SHARE = 1 / 4;
/** A shard that could not split looks again when it has grown by this factor. */
const REGROWTH = 9 / 8;
/**
 * The wait before load can cause another request. Load takes time to move to a new shard, and a
 * refusal is unlikely to change soon.
 */
const COOL_DOWN_MS = 3 * SECOND;
const COMMITS_PER_SIZE_CHECK = 16;

interface Deps {
  db: Database;
  runtime: Runtime;
  slots: OwnedSlots;
  split: Pick<SplitPhase, "current">;
  totals: Pick<Totals, "current">;
  /** Asks the volume for a split, and says whether there will be one. */
  requestSplit(range: SlotRange): Promise<boolean>;
  fullBytes: number;
}

/**
 * Decides when a shard should split, by its entries, its bytes or its load, and asks the volume
 * from the alarm.
 */
export class SplitTrigger implements AlarmTask, TransactionListener {
  readonly #deps: Deps;
  readonly #splitEntries: number;
  /** The size at which a split was last found to be of no use. */
  #stuckAt: { entries: number; bytes: number };
  #askedAtDepth: number | undefined;
  #isOverloaded = false;
  #coolUntil = 0;
  #commits = 0;

  constructor(deps: Deps, splitEntries = USUAL_SPLIT_ENTRIES) {
    this.#deps = deps;
    this.#splitEntries = splitEntries;
    this.#stuckAt = deps.db.first("SELECT * FROM unsplittable") ?? { entries: 0, bytes: 0 };
    deps.db.addListener(this);
  }

  /** Hears that the shard has been overloaded for a while, and not by one directory alone. */
  overloaded(): void {
    const now = this.#deps.runtime.now();
    if (this.#deps.split.current) this.#coolUntil = now + COOL_DOWN_MS;
    if (now < this.#coolUntil || !this.#mayAsk()) return;
    this.#isOverloaded = true;
    this.#deps.db.wakeAt(now);
  }

  beforeCommit(): void {
    const isSizeChecked = this.#commits++ % COMMITS_PER_SIZE_CHECK === 0;
    if (this.#hasManyEntries() || isSizeChecked) this.#deps.db.wakeAt(this.nextDue());
  }

  afterRollback(): void {}

  nextDue(): number | undefined {
    const isWanted =
      this.#mayAsk() && (this.#isOverloaded || this.#hasManyEntries() || this.#hasManyBytes());
    return isWanted ? this.#deps.runtime.now() : undefined;
  }

  async sweep(): Promise<void> {
    if (this.nextDue() === undefined) return;
    const { db, totals, requestSplit } = this.#deps;
    const { range } = this.#deps.slots;
    const willSplit = (this.#isOverloaded || this.#isSpread()) && (await requestSplit(range));
    this.#isOverloaded = false;
    this.#coolUntil = this.#deps.runtime.now() + COOL_DOWN_MS;
    if (willSplit) this.#askedAtDepth = range.depth;
    this.#stuckAt = willSplit
      ? { entries: 0, bytes: 0 }
      : { entries: totals.current.entries, bytes: db.sizeBytes };
    db.run("DELETE FROM unsplittable");
    if (!willSplit)
      db.run(
        "INSERT INTO unsplittable (entries, bytes) VALUES (?, ?)",
        this.#stuckAt.entries,
        this.#stuckAt.bytes,
      );
  }

  #mayAsk(): boolean {
    return !this.#deps.split.current && this.#askedAtDepth !== this.#deps.slots.range.depth;
  }

  #hasManyEntries(): boolean {
    const { entries } = this.#deps.totals.current;
    return entries >= this.#splitEntries && entries > this.#stuckAt.entries * REGROWTH;
  }

  #hasManyBytes(): boolean {
    const { db, fullBytes } = this.#deps;
    return db.sizeBytes > Math.max(fullBytes * SPLIT_BYTES_SHARE, this.#stuckAt.bytes * REGROWTH);
  }

  /**
   * Whether a split would help. A directory cannot be divided, so enough entries have to be outside
   * the largest. It skips that many entries from each end, in the order of their directories. If
   * the two entries that it comes to are in different directories, there are enough.
   */
  #isSpread(): boolean {
    const { db, totals } = this.#deps;
    const enough = Math.max(
      1,
      Math.ceil(Math.min(this.#splitEntries / 2, totals.current.entries / 4)),
    );
    const parentFrom = (end: "ASC" | "DESC") =>
      db.value<number>(
        `SELECT parent FROM entries ORDER BY parent ${end} LIMIT 1 OFFSET ?`,
        enough - 1,
      );
    const [low, high] = [parentFrom("ASC"), parentFrom("DESC")];
    if (low === undefined || low !== high) return low !== undefined;
    const others = db.value<number>(
      `SELECT (SELECT count(*) FROM entries WHERE parent < ?1) +
              (SELECT count(*) FROM entries WHERE parent > ?1)`,
      low,
    );
    return (others ?? 0) >= enough;
  }
}
