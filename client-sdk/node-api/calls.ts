/** Public calls: how they fail, and which of them `close` waits for. */

import { type CallSite, FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { onAbort } from "../concurrency/on-abort.ts";

/** A call that goes on in steps, at its user's pace: a stream or a `glob`. */
export interface LongCall {
  /** Goes ahead even while the client is closing, if the call began before that. */
  step<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal): Promise<T>;
  end(): void;
}

/** How long a closing client waits for the next step of a long call. */
const IDLE_MS = 5 * SECOND;

export class Calls {
  readonly #runtime: Runtime;
  readonly #ended: () => FsError;
  readonly #parent: Calls | undefined;
  #state: "open" | "closing" | "closed" = "open";
  #running = 0;
  /**
   * Long calls are counted and not listed, so that an abandoned stream can be garbage-collected.
   */
  #longCalls = 0;
  #drained = () => {};
  #stopIdleTimer = () => {};

  /** Each call also counts as one of the `parent`'s, which may refuse it or wait for it. */
  constructor(runtime: Runtime, ended: () => FsError, parent?: Calls) {
    this.#parent = parent;
    this.#runtime = runtime;
    this.#ended = ended;
  }

  run<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const parent = this.#parent;
    const counted = parent ? () => parent.run(site, work, signal) : work;
    return this.#track(this.#state === "open", site, counted, signal);
  }

  beginLong(): LongCall {
    let isLive = this.#state === "open";
    const wasAdmitted = isLive;
    if (isLive) this.#longCalls++;
    const outer = isLive ? this.#parent?.beginLong() : undefined;
    return {
      step: (site, work, signal) => {
        const counted = outer ? () => outer.step(site, work, signal) : work;
        return this.#track(wasAdmitted && this.#state !== "closed", site, counted, signal);
      },
      end: () => {
        outer?.end();
        if (isLive) this.#longCalls--;
        isLive = false;
        this.#closeIfQuiet();
      },
    };
  }

  /** Refuses new calls, and resolves when the others have ended or gone idle. Call it once. */
  drain(): Promise<void> {
    return new Promise((resolve) => {
      this.#state = "closing";
      this.#drained = () => {
        this.#state = "closed";
        resolve();
      };
      this.#closeIfQuiet();
    });
  }

  async #track<T>(isLet: boolean, site: CallSite, work: () => Promise<T>, signal?: AbortSignal) {
    if (!isLet) return reportAs<T>(site, () => Promise.reject(this.#ended()), signal);
    this.#running++;
    this.#stopIdleTimer();
    try {
      return await (signal ? unlessAborted(work, signal) : work());
    } catch (error) {
      throw reworded(error, site, signal);
    } finally {
      this.#running--;
      this.#closeIfQuiet();
    }
  }

  #closeIfQuiet(): void {
    if (this.#state !== "closing" || this.#running > 0) return;
    this.#stopIdleTimer();
    if (this.#longCalls === 0) this.#drained();
    else this.#stopIdleTimer = this.#runtime.after(IDLE_MS, this.#drained);
  }
}

/** Runs a part of a call that is already under way, and words its failure as Node would. */
export async function reportAs<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal) {
  try {
    return await work();
  } catch (error) {
    throw reworded(error, site, signal);
  }
}

export function clientClosed(): FsError {
  return new FsError("EBADF", "this client has been closed");
}

export function abortError({ reason }: AbortSignal): Error {
  const error = new Error("The operation was aborted", { cause: reason });
  return Object.assign(error, { name: "AbortError", code: "ABORT_ERR" });
}

function reworded(error: unknown, site: CallSite, signal: AbortSignal | undefined): unknown {
  if (signal?.aborted) return abortError(signal);
  if (!(error instanceof FsError) || error.syscall) return error;
  return new FsError(error.code, error.detail, site);
}

export function unlessAborted<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const done = work();
    const forgetSignal = onAbort(signal, () => reject(signal.reason));
    done.then(resolve, reject).finally(forgetSignal);
  });
}
