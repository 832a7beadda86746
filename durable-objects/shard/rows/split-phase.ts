import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import type { Contender } from "../locks/path-locks.ts";
import type { SplitCursor } from "../scaling/split-batches.ts";
import type { Store } from "../wiring.ts";

/**
 * Where a shard is in a split. The source goes through `sending`, `frozen` and `tidying`; the
 * target through `arriving` and `tidying`.
 */
export type Phase =
  | { name: "sending" }
  | { name: "frozen"; since: number }
  | { name: "arriving"; cursor: SplitCursor }
  | { name: "tidying"; table: "entries" | "directories"; after: number };

/** Older than any transaction, so that none can keep a split waiting by starting after it. */
export const SPLIT = {
  transactionId: "split",
  age: { since: -Infinity, lane: "" },
} satisfies Contender;
export const WHOLE_TREE = [[]];

/** The durable phase. While a shard is paused, the split holds a lock on its whole tree. */
export class SplitPhase {
  readonly #store: Store;
  readonly #db: Database;
  #current: Phase | undefined;

  constructor(store: Store) {
    this.#store = store;
    this.#db = store.db;
    this.afterRollback();
    this.#db.addListener(this);
    this.settleLock();
  }

  get current(): Phase | undefined {
    return this.#current;
  }

  get isPaused(): boolean {
    return this.#current?.name === "frozen" || this.#current?.name === "arriving";
  }

  /** It may still hold rows of the other half, which nothing keeps up to date. */
  get isCleaningUp(): boolean {
    return this.#current?.name === "tidying";
  }

  enter(phase: Phase | undefined): void {
    this.#db.run("DELETE FROM split");
    if (phase) this.#db.run("INSERT INTO split VALUES (?)", JSON.stringify(phase));
    this.#current = phase;
  }

  /** After the transaction that paused or resumed, since the calls that waited run at once. */
  settleLock(): void {
    const { locks } = this.#store;
    if (this.isPaused) locks.hold(SPLIT.transactionId, SPLIT.age, WHOLE_TREE);
    else locks.release(SPLIT.transactionId);
  }

  /** While both halves hold a copy of a row, neither may act on it. Resuming sets the alarm. */
  unlessPaused(task: AlarmTask): AlarmTask {
    return {
      sweep: () => (this.isPaused ? undefined : task.sweep()),
      nextDue: () => (this.isPaused ? undefined : task.nextDue()),
    };
  }

  afterRollback(): void {
    const json = this.#db.value<string>("SELECT phase FROM split");
    this.#current = json === undefined ? undefined : (JSON.parse(json) as Phase);
  }
}
