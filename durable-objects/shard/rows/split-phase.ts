import { invariant } from "../../../protocol/model/invariant.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database, TransactionListener } from "../../platform/database.ts";
import { type Contender, type PathLocks, WHOLE_TREE } from "../locks/path-locks.ts";
import type { SCANNED_TABLES } from "./tables.ts";

/**
 * How far a split has copied: a table or the log of later changes, and the last key that is done.
 */
export interface SplitCursor {
  stage: (typeof SCANNED_TABLES)[number] | "log" | "done";
  after: string | number;
}

/**
 * Where a shard is in a split. The source goes through `sending`, `frozen` and `tidying`, and the
 * target through `arriving` and `tidying`, which is the cleanup. It is stored as JSON, so these
 * names never change.
 */
export type Phase =
  | { name: "sending" }
  | { name: "frozen"; since: number }
  | { name: "arriving"; cursor: SplitCursor }
  | { name: "tidying"; table: "entries" | "directories"; after: number };

/** What may follow each phase. */
const NEXT: Record<Phase["name"] | "none", (Phase["name"] | "none")[]> = {
  none: ["sending", "arriving"],
  sending: ["frozen"],
  frozen: ["tidying"],
  arriving: ["arriving", "tidying"],
  tidying: ["tidying", "none"],
};

/**
 * The split, as a contender for locks. It is older than any commit, so none can keep it waiting.
 */
export const SPLIT = {
  transactionId: "split",
  age: { since: -Infinity, lane: "" },
} satisfies Contender;

/**
 * The stored phase of a split. A shard is paused while both halves have a copy of the same rows and
 * neither may change them. The split then holds a path lock on the whole tree, so every call waits.
 */
export class SplitPhase implements TransactionListener {
  readonly #db: Database;
  readonly #locks: Pick<PathLocks, "hold" | "release">;
  #current: Phase | undefined;

  constructor(db: Database, locks: Pick<PathLocks, "hold" | "release">) {
    this.#db = db;
    this.#locks = locks;
    this.#load();
    db.addListener(this);
    this.updateLock();
  }

  get current(): Phase | undefined {
    return this.#current;
  }

  get isPaused(): boolean {
    return this.#current?.name === "frozen" || this.#current?.name === "arriving";
  }

  /** Whether its rows are being copied to another shard. */
  get isSource(): boolean {
    return this.#current?.name === "sending" || this.#current?.name === "frozen";
  }

  /** Whether the shard may still hold rows of the other half, which nothing keeps up to date. */
  get isCleaningUp(): boolean {
    return this.#current?.name === "tidying";
  }

  enter(phase: Phase | undefined): void {
    const mayFollow = NEXT[this.#current?.name ?? "none"].includes(phase?.name ?? "none");
    invariant(mayFollow, "a split goes through its phases in order");
    this.#db.run("DELETE FROM split");
    if (phase) this.#db.run("INSERT INTO split (phase) VALUES (?)", JSON.stringify(phase));
    this.#current = phase;
  }

  /**
   * Takes or releases the split's lock. Calls that waited run at once, so call it after the commit.
   */
  updateLock(): void {
    if (this.isPaused) this.#locks.hold(SPLIT.transactionId, SPLIT.age, WHOLE_TREE);
    else this.#locks.release(SPLIT.transactionId);
  }

  /** Keeps an alarm task from running while the shard is paused. Resuming sets the alarm again. */
  unlessPaused(task: AlarmTask): AlarmTask {
    return {
      sweep: () => (this.isPaused ? undefined : task.sweep()),
      nextDue: () => (this.isPaused ? undefined : task.nextDue()),
    };
  }

  afterRollback(): void {
    this.#load();
  }

  #load(): void {
    const json = this.#db.value<string>("SELECT phase FROM split");
    this.#current = json === undefined ? undefined : (JSON.parse(json) as Phase);
  }
}
