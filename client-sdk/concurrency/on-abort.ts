/** The listeners of one signal. The signal sees them as one. */
class Listeners extends Set<() => void> {
  readonly notify = () => {
    for (const listener of this) listener();
  };
}

const listenersOf = new WeakMap<AbortSignal, Listeners>();

/**
 * Calls `listener` when the signal aborts, until the function that it returns is called. A signal
 * that many calls share gets one real listener, since Node warns of a leak at eleven.
 */
export function onAbort(signal: AbortSignal | null | undefined, listener: () => void): () => void {
  if (!signal || signal.aborted) return () => {};
  const listeners = listenersOf.get(signal) ?? new Listeners();
  listenersOf.set(signal, listeners);
  if (listeners.size === 0) signal.addEventListener("abort", listeners.notify);
  listeners.add(listener);
  return () => {
    listeners.delete(listener);
    if (listeners.size === 0) signal.removeEventListener("abort", listeners.notify);
  };
}
