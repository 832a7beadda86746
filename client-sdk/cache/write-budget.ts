export interface Writer {
  /** Sends what it has buffered. It keeps a failure to itself, for `settle` to report. */
  flush(): Promise<void>;
  settle(): Promise<void>;
}

/** Bounds the buffered writes of all of a client's handles, and knows which have any. */
export class WriteBudget {
  readonly maxBytes: number;
  readonly #held = new Map<Writer, number>();
  /** Those whose flush has failed without anybody being told yet. */
  readonly unreported = new Set<Writer>();
  #bytes = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  hasRoomFor(bytes: number): boolean {
    return this.#bytes + bytes <= this.maxBytes;
  }

  /** Negative, once the bytes have been sent or given up. */
  charge(writer: Writer, bytes: number): void {
    const held = (this.#held.get(writer) ?? 0) + bytes;
    if (held > 0) this.#held.set(writer, held);
    else this.#held.delete(writer);
    this.#bytes += bytes;
  }

  async flushLargest(): Promise<void> {
    let [largest, most]: [Writer | undefined, number] = [undefined, 0];
    for (const [writer, held] of this.#held) if (held > most) [largest, most] = [writer, held];
    await largest?.flush();
  }

  /** Flushes them all, whichever fail, and then throws the first failure. */
  async syncAll(): Promise<void> {
    const writers = new Set([...this.unreported, ...this.#held.keys()]);
    const outcomes = await Promise.allSettled([...writers].map((writer) => writer.settle()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
