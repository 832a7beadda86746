import { SECOND } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Job } from "./job.ts";

/** A job that has been paused for this long starts again, since what it has seen is out of date. */
const IDLE_MS = 30 * SECOND;

interface Shared<Result> {
  job: Job<Result>;
  /** The step that is under way, or the last one once the job has ended. */
  step?: Promise<IteratorResult<void, Result>> | undefined;
  pausedAt: number;
}

/**
 * Lets the calls that need the same job share one run of it, which may outlast each of them. A job
 * advances only while some call waits for it, and only one step at a time.
 */
export class SharedJobs<Result> {
  readonly #runtime: Runtime;
  readonly #running = new Map<string, Shared<Result>>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /**
   * Runs the job that has this key, or starts it. A caller that stops early only pauses the job.
   */
  async *join(key: string, start: () => Job<Result>): Job<Result> {
    const now = this.#runtime.now();
    for (const [other, { step, pausedAt }] of this.#running) {
      if (!step && now > pausedAt + IDLE_MS) this.#running.delete(other);
    }
    const shared = this.#running.get(key) ?? { job: start(), pausedAt: now };
    this.#running.set(key, shared);
    for (;;) {
      shared.step ??= this.#advance(key, shared);
      const { done, value } = await shared.step;
      if (done) return value;
      yield;
    }
  }

  async #advance(key: string, shared: Shared<Result>): Promise<IteratorResult<void, Result>> {
    let hasEnded = true;
    try {
      const result = await shared.job.next();
      hasEnded = result.done === true;
      return result;
    } finally {
      if (!hasEnded) Object.assign(shared, { step: undefined, pausedAt: this.#runtime.now() });
      else if (this.#running.get(key) === shared) this.#running.delete(key);
    }
  }
}
