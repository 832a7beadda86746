/** A controller that also aborts when `signal` does, until `detach` is called. */
export function followSignal(signal: AbortSignal | undefined) {
  const controller = new AbortController();
  const relay = () => controller.abort(signal?.reason);
  if (signal?.aborted) relay();
  signal?.addEventListener("abort", relay);
  return { controller, detach: () => signal?.removeEventListener("abort", relay) };
}
