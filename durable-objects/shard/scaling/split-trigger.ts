import type { SlotRange } from "../../../protocol/format/slots.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import type { Store } from "../wiring.ts";

const USUAL_SPLIT_ENTRIES = 250_000;
/** Of a full shard. The rest is room to go on writing while it splits. */
const SPLIT_BYTES_SHARE = 1 / 4;
/** A shard that could not split looks again when it has grown by this factor. */
const REGROWTH = 9 / 8;
/** Load takes time to move to a new shard, and a refusal is not worth asking about again soon. */
const COOL_DOWN_MS = 3 * SECOND;
const COMMITS_PER_WEIGHING = 16;

/** Asks the volume for a split, and says whether there will be one. */
export type Nudge = (range: SlotRange) => Promise<boolean>;

/** Decides when a shard should split. Asking for that is the only call that a shard makes. */
export class SplitTrigger {
  readonly #store: Store;
  readonly #nudge: Nudge;
  readonly #splitEntries: number;
  /** The size at which a split was last found to be of no use. */
  #stuckAt: { entries: number; bytes: number };
  #askedAtDepth: number | undefined;
  #isOverloaded = false;
  #coolUntil = 0;
  #commits = 0;

  constructor(store: Store, nudge: Nudge, splitEntries = USUAL_SPLIT_ENTRIES) {
    this.#store = store;
    this.#nudge = nudge;
    this.#splitEntries = splitEntries;
    this.#stuckAt = store.db.first("SELECT * FROM unsplittable") ?? { entries: 0, bytes: 0 };
    store.db.addListener(this);
  }

  /** Load has outrun the shard for a while, and is not all on one directory. */
  overloaded(): void {
    const now = this.#store.now();
    if (this.#store.split.current) this.#coolUntil = now + COOL_DOWN_MS;
    if (now < this.#coolUntil || !this.#mayAsk()) return;
    this.#isOverloaded = true;
    this.#store.db.wakeAt(now);
  }

  beforeCommit(): void {
    const isWeighed = this.#commits++ % COMMITS_PER_WEIGHING === 0;
    if (this.#hasManyEntries() || isWeighed) this.#store.db.wakeAt(this.nextDue());
  }

  afterRollback(): void {}

  nextDue(): number | undefined {
    const isWanted =
      this.#mayAsk() && (this.#isOverloaded || this.#hasManyEntries() || this.#hasManyBytes());
    return isWanted ? this.#store.now() : undefined;
  }

  async sweep(): Promise<void> {
    if (this.nextDue() === undefined) return;
    const { db, range, totals } = this.#store;
    const willSplit = (this.#isOverloaded || this.#isSpread()) && (await this.#nudge(range));
    this.#isOverloaded = false;
    this.#coolUntil = this.#store.now() + COOL_DOWN_MS;
    if (willSplit) this.#askedAtDepth = range.depth;
    this.#stuckAt = willSplit
      ? { entries: 0, bytes: 0 }
      : { entries: totals.current.entries, bytes: db.sizeBytes };
    db.run("DELETE FROM unsplittable");
    if (!willSplit)
      db.run("INSERT INTO unsplittable VALUES (?, ?)", this.#stuckAt.entries, this.#stuckAt.bytes);
  }

  #mayAsk(): boolean {
    return !this.#store.split.current && this.#askedAtDepth !== this.#store.range.depth;
  }

  #hasManyEntries(): boolean {
    const { entries } = this.#store.totals.current;
    return entries >= this.#splitEntries && entries > this.#stuckAt.entries * REGROWTH;
  }

  #hasManyBytes(): boolean {
    const { db, tuning } = this.#store;
    return (
      db.sizeBytes > Math.max(tuning.shardBytes * SPLIT_BYTES_SHARE, this.#stuckAt.bytes * REGROWTH)
    );
  }

  /**
   * A directory cannot be divided, so enough entries have to be outside the largest. If too few
   * are, counting that many from either end leads into it.
   */
  #isSpread(): boolean {
    const { db, totals } = this.#store;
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
