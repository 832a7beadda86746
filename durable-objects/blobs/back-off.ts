/**
 * How a failed call to a bucket is retried. Longer trouble is left to the client's own retries, or
 * to the next alarm.
 */
import type { Runtime } from "../../protocol/model/runtime.ts";

/** The tries are few, since each counts against the limit on subrequests. */
export const TRIES = 4;

const FIRST_PAUSE_MS = 150;

/** The pause after `tried` tries. The pauses of one call add up to between 1.1 and 2 s. */
export function backOffMs(tried: number, runtime: Runtime): number {
  return FIRST_PAUSE_MS * 3 ** (tried - 1) * (0.6 + 0.4 * runtime.random());
}
