/**
 * Makes a long run of cache hits yield to the event loop. Otherwise the client would receive no
 * recall of a cache lease, and every writer would wait until that lease ran out.
 */
import type { Runtime } from "../../protocol/model/runtime.ts";

const LONGEST_RUN_MS = 4;
/** The clock is read once in this many hits, since it costs a fair part of a hit. */
const HITS_PER_LOOK = 16;

export class Yielder {
  readonly #runtime: Runtime;
  #hits = 0;
  #run: { since: number; ended: Promise<void> } | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Gives a promise to wait for if the hits have run for too long without a yield. */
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
