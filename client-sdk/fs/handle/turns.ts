/**
 * The order of a handle's calls. They run one at a time, as they were made. Bytes that a write stream
 * has taken count as written before any later call, even if the stream still has them in its queue.
 */

/** Sends what a stream has queued. It never rejects, since the stream reports its own failure. */
type Flush = () => Promise<void>;

/** By descriptor, which a stream knows whether it was given a number or a handle. */
const queuesOf = new Map<number, Set<Flush>>();
const batches = new WeakSet<ArrayBufferLike>();

/** Has calls on the descriptor wait for `flush`, until the function that it returns is called. */
export function flushBeforeCalls(fd: number, flush: Flush): () => void {
  const queues = queuesOf.get(fd) ?? new Set();
  queuesOf.set(fd, queues.add(flush));
  return () => {
    if (queues.delete(flush) && queues.size === 0) queuesOf.delete(fd);
  };
}

/** Marks the bytes of a stream's own write, which would otherwise wait for itself. */
export function markAsBatch(bytes: Uint8Array): void {
  batches.add(bytes.buffer);
}

export class Turns {
  readonly #fd: number;
  #last: Promise<unknown> = Promise.resolve();
  /** The latest call that waits for a stream, until it has its turn. */
  #waiting: Promise<unknown> | undefined;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** `bytes` are those that the call writes, if it is a plain write. */
  take<T>(work: () => Promise<T>, bytes?: Uint8Array): Promise<T> {
    const queues = queuesOf.get(this.#fd);
    const isBatch = bytes && batches.has(bytes.buffer);
    if (isBatch || !(queues || this.#waiting)) return this.#enqueue(work);

    const ahead = [this.#waiting, ...Array.from(queues ?? [], (flush) => flush())];
    const enqueued = Promise.all(ahead).then(() => {
      if (this.#waiting === enqueued) this.#waiting = undefined;
      return { done: this.#enqueue(work) };
    });
    this.#waiting = enqueued;
    return enqueued.then(({ done }) => done);
  }

  #enqueue<T>(work: () => Promise<T>): Promise<T> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => {});
    return done;
  }
}
