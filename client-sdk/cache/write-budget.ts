/**
 * Counts the buffered writes of all of a client's handles against one limit. It also remembers each
 * failed flush until a caller has been told, so that closing the client loses no error.
 */
import { NestedSet } from "../concurrency/nested-set.ts";

export interface Writer {
  /** Sends what it has buffered. It never rejects: `settle` reports a failure. */
  flush(): Promise<void>;
  settle(): Promise<void>;
}

export class WriteBudget {
  readonly maxBytes: number;
  /** The writers with a failed flush that no caller has been told of. */
  readonly unreported: NestedSet<Writer>;
  readonly #parent: WriteBudget | undefined;
  readonly #held = new Map<Writer, number>();
  #bytes = 0;

  constructor(maxBytes: number, parent?: WriteBudget) {
    this.maxBytes = maxBytes;
    this.#parent = parent;
    this.unreported = new NestedSet(parent?.unreported);
  }

  /** A budget that draws on this one's bytes, and whose `syncAll` is about its own writers alone. */
  nest(): WriteBudget {
    return new WriteBudget(this.maxBytes, this);
  }

  /** What the whole client holds. */
  get bytes(): number {
    return this.#parent?.bytes ?? this.#bytes;
  }

  hasRoomFor(bytes: number): boolean {
    return this.bytes + bytes <= this.maxBytes;
  }

  /** Adds to what a writer holds. `bytes` is negative when they have been sent or dropped. */
  charge(writer: Writer, bytes: number): void {
    const held = (this.#held.get(writer) ?? 0) + bytes;
    if (held > 0) this.#held.set(writer, held);
    else this.#held.delete(writer);
    this.#bytes += bytes;
    this.#parent?.charge(writer, bytes);
  }

  async flushLargest(): Promise<void> {
    if (this.#parent) return this.#parent.flushLargest();
    let [largest, most]: [Writer | undefined, number] = [undefined, 0];
    for (const [writer, held] of this.#held) if (held > most) [largest, most] = [writer, held];
    await largest?.flush();
  }

  /** Flushes every writer, even if some fail, and then throws the first failure. */
  async syncAll(): Promise<void> {
    const writers = new Set([...this.unreported, ...this.#held.keys()]);
    const outcomes = await Promise.allSettled([...writers].map((writer) => writer.settle()));
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
