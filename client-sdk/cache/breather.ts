import type { Runtime } from "../../protocol/runtime.ts";

const LONGEST_RUN_MS = 4;

/**
 * A loop of cache hits never gives the event loop a turn. It would hear of no recall, and keep
 * every writer waiting until its lease ran out.
 */
export class Breather {
  readonly #runtime: Runtime;
  #run: { since: number; ended: Promise<void> } | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The event loop's next turn, if it has been kept from one for too long. */
  overdue(): Promise<void> | undefined {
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
