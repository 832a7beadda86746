/** How a call to a bucket is repeated. Longer trouble is for the client, or the next alarm, to outlast. */
import type { Runtime } from "../../protocol/model/runtime.ts";

/** Few, since each is a subrequest. */
export const TRIES = 4;

const FIRST_PAUSE_MS = 150;

/** The pause after so many tries. All of them together take between 1.1 and 2 s. */
export function backOffMs(tried: number, runtime: Runtime): number {
  return FIRST_PAUSE_MS * 3 ** (tried - 1) * (0.6 + 0.4 * runtime.random());
}
