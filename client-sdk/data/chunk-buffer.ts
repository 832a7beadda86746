/** Buffers that gather the parts of an upload into chunks. A buffer holds at most one chunk. */
import { CHUNK_BYTES, type ChunkId } from "../../protocol/format/chunks.ts";
import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";

/** What a buffer needs of the upload that it serves. */
export interface ChunkTarget {
  signal: AbortSignal;
  /** Gives the id and slot of the next chunk, once another put may begin. */
  place(): Promise<{ chunk: ChunkId; slot: number }>;
  /** How many bytes are to come from the start of the next chunk, if that is known. */
  remaining(): number | undefined;
  /** Resolves once the earlier chunks are stored. */
  earlierPuts(): Promise<unknown>;
}

/** Where a buffer sends a finished chunk. */
export interface ChunkSink {
  /** Resolves once `contents` has been copied and may be reused. `stored` resolves after the put. */
  put(
    chunk: ChunkId,
    slot: number,
    contents: Uint8Array,
    signal: AbortSignal,
  ): Promise<{ stored: Promise<void> }>;
}

/** Collects bytes that arrive in parts into one array, which grows as needed. */
export class GrowingBytes {
  length = 0;
  readonly #maxBytes: number;
  #memory: Bytes = NO_BYTES;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get contents(): Bytes {
    return this.#memory.subarray(0, this.length);
  }

  add(part: Uint8Array): void {
    const needed = this.length + part.length;
    if (needed > this.#memory.length)
      this.growTo(Math.max(needed, Math.min(this.#maxBytes, 4 * this.length)));
    this.#memory.set(part, this.length);
    this.length = needed;
  }

  growTo(capacity: number): void {
    const grown = new Uint8Array(capacity);
    grown.set(this.contents);
    this.#memory = grown;
  }

  free(): void {
    this.#memory = NO_BYTES;
    this.length = 0;
  }
}

/** Gathers an upload's chunks, one after another. */
export interface ChunkBuffer {
  /** How much of the next chunk it has been given. */
  readonly length: number;
  /**
   * Gives those bytes for an inline write, and keeps them until `put` or `free`. It gives nothing
   * if it has begun to stream them, or if there is no memory for the write's frame.
   */
  lend(): Bytes | undefined;
  add(part: Uint8Array): void | Promise<void>;
  /** Puts `whole`, or else the gathered bytes. It resolves as `ChunkSink.put` does. */
  put(whole?: Uint8Array): Promise<{ stored: Promise<void> }>;
  /** Releases the memory, once the upload has ended. */
  free(reason?: Error): void;
}

/** A buffer that reuses one array for every chunk. */
export class PlainBuffer extends GrowingBytes implements ChunkBuffer {
  readonly #chunks: ChunkSink;
  readonly #target: ChunkTarget;

  constructor(chunks: ChunkSink, target: ChunkTarget) {
    super(CHUNK_BYTES);
    this.#chunks = chunks;
    this.#target = target;
  }

  lend(): Bytes {
    return this.contents;
  }

  async put(contents: Uint8Array = this.contents) {
    const { chunk, slot } = await this.#target.place();
    const put = await this.#chunks.put(chunk, slot, contents, this.#target.signal);
    this.length = 0;
    return put;
  }
}
