/** The streams that are open on a handle. Closing the handle ends them first. */

/** Ends a stream. One that has bytes left to write gives a promise, which never rejects. */
type End = () => Promise<void> | undefined;

const streamsOf = new WeakMap<object, Set<End>>();

/** Calls `end` when the handle is about to close, until the function that it returns is called. */
export function endWith(handle: object, end: End): () => void {
  const streams = streamsOf.get(handle) ?? new Set();
  streamsOf.set(handle, streams.add(end));
  return () => streams.delete(end);
}

/** Ends the handle's streams and then closes it: at once, unless one has bytes left to write. */
export function closeAfterStreams(handle: object, close: () => Promise<void>): Promise<void> {
  const streams = [...(streamsOf.get(handle) ?? [])];
  streamsOf.delete(handle);
  const writers = streams.map((end) => end()).filter((writer) => writer !== undefined);
  return writers.length > 0 ? Promise.all(writers).then(close) : close();
}
