import { onAbort } from "./on-abort.ts";

/** A controller that also aborts when `signal` does, until `detach` is called. */
export function followSignal(signal: AbortSignal | undefined) {
  const controller = new AbortController();
  const relay = () => controller.abort(signal?.reason);
  if (signal?.aborted) relay();
  return { controller, detach: onAbort(signal, relay) };
}
