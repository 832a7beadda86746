import type { Runtime } from "../../protocol/model/runtime.ts";

const LONGEST_RUN_MS = 4;
/** Reading the clock would be a fair part of what a hit costs. */
const HITS_PER_LOOK = 16;

/**
 * A loop of cache hits never gives the event loop a turn. It would hear of no recall, and keep
 * every writer waiting until its lease ran out.
 */
export class Yielder {
  readonly #runtime: Runtime;
  #hits = 0;
  #run: { since: number; ended: Promise<void> } | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The event loop's next turn, if it has been kept from one for too long. */
  overdue(): Promise<void> | undefined {
    if (++this.#hits % HITS_PER_LOOK !== 0) return undefined;
    const now = this.#runtime.ticks();
    this.#run ??= { since: now, ended: this.#nextTurn() };
    return now - this.#run.since > LONGEST_RUN_MS ? this.#run.ended : undefined;
  }

  #nextTurn(): Promise<void> {
    return new Promise((resolve) => {
      this.#runtime.after(0, () => {
        this.#run = undefined;
        resolve();
      });
    });
  }
}
