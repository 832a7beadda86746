/**
 * A retry budget says how long one call goes on trying, counted from its first failure. The pauses
 * between tries double, with jitter. Once the budget is spent, the call fails with ETIMEDOUT.
 */

import { FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { onAbort } from "../concurrency/on-abort.ts";

/** The pause before the first retry, and the longest that doubling may make it. */
export interface Backoff {
  firstMs: number;
  maxMs: number;
}

export const AFTER_CONFLICT: Backoff = { firstMs: 4, maxMs: 400 };
export const AFTER_FAILURE: Backoff = { firstMs: 40, maxMs: 2 * SECOND };
/** R2 takes one write a second to a key. Jitter can halve a pause, so the first is two seconds. */
export const AFTER_FAILED_PUT: Backoff = { firstMs: 2 * SECOND, maxMs: 4 * SECOND };

export function pauseBefore(retry: number, { firstMs, maxMs }: Backoff, runtime: Runtime): number {
  return Math.min(maxMs, firstMs * 2 ** retry) * (0.5 + runtime.random() / 2);
}

export class RetryBudget {
  readonly signal: AbortSignal | undefined;
  readonly #runtime: Runtime;
  readonly #retryMs: number;
  #deadline: number | undefined;
  #tries = 0;

  constructor(runtime: Runtime, retryMs: number, signal?: AbortSignal) {
    this.#runtime = runtime;
    this.#retryMs = retryMs;
    this.signal = signal;
  }

  /** Pauses before the next try, or throws ETIMEDOUT if there is to be none. */
  async wait(cause: string, backoff: Backoff, since = this.#runtime.now()): Promise<void> {
    const runtime = this.#runtime;
    const { signal } = this;
    signal?.throwIfAborted();
    this.#deadline ??= since + this.#retryMs;
    if (runtime.now() >= this.#deadline) {
      throw new FsError("ETIMEDOUT", `gave up after ${this.#retryMs / SECOND} s: ${cause}`);
    }
    const pauseMs = pauseBefore(this.#tries++, backoff, runtime);
    await new Promise<void>((resolve) => {
      const wake = () => {
        stopTimer();
        forgetSignal();
        resolve();
      };
      const stopTimer = runtime.after(pauseMs, wake);
      const forgetSignal = onAbort(signal, wake);
    });
    signal?.throwIfAborted();
  }
}
