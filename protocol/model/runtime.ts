/** The clocks, timers and randomness that logic is handed, so that a test can replace them. */
import { toHex } from "./bytes.ts";

export interface Runtime {
  now(): number;
  /** Milliseconds since some moment, on a clock that is never set. */
  ticks(): number;
  /** Calls back once, unless the returned function is called first. */
  after(delayMs: number, callback: () => void): () => void;
  /** Uniform in [0, 1). For jitter only. */
  random(): number;
  /** 96 unguessable bits, as 24 hexadecimal digits. */
  uniqueId(): string;
}

export const UNIQUE_ID = /^[0-9a-f]{24}$/;

export const systemRuntime: Runtime = {
  now: () => Date.now(),
  ticks: () => performance.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
  random: () => Math.random(),
  uniqueId: () => toHex(crypto.getRandomValues(new Uint8Array(12))),
};

export function sleep(runtime: Runtime, ms: number): Promise<void> {
  return new Promise((wake) => runtime.after(ms, wake));
}

/** Settles as `work` does, or rejects once it has taken too long. The work is not stopped. */
export function within<T>(runtime: Runtime, limitMs: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = runtime.after(limitMs, () => reject(new Error(`no answer in ${limitMs} ms`)));
    work.then(resolve, reject).finally(cancel);
  });
}
