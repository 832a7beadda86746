/**
 * Fetches into the chunk cache what one sequential reader will want next. It never reads further
 * ahead than a quarter of the cache.
 */
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { KiB } from "../../protocol/model/limits.ts";
import type { ChunkMover } from "../data/chunk-mover.ts";
import { type Layout, piecesOf } from "../data/layout.ts";

const FIRST_WINDOW_BYTES = 256 * KiB;

export class ReadAhead {
  readonly #chunks: ChunkMover;
  readonly #maxWindowBytes: number;
  readonly #stop = new AbortController();
  #lastEnd = -1;
  #fetchedTo = 0;
  #windowBytes = 0;

  constructor(chunks: ChunkMover) {
    this.#chunks = chunks;
    // A larger window would evict bytes before they have been read.
    const room = Math.floor(chunks.cacheBytes / 4);
    this.#maxWindowBytes = Math.min(room, chunks.parallelChunks * CHUNK_BYTES);
  }

  /** The window doubles for as long as each read starts where the last one ended. */
  noteRead(layout: Layout, start: number, end: number): void {
    const isSequential = start === this.#lastEnd;
    this.#lastEnd = end;
    if (!isSequential) {
      this.#fetchedTo = 0;
      this.#windowBytes = 0;
      return;
    }
    // Topping up only when half is used keeps the fetches large.
    if (this.#fetchedTo - end > this.#windowBytes / 2) return;
    const wanted = Math.max(FIRST_WINDOW_BYTES, 2 * this.#windowBytes, 2 * (end - start));
    this.#windowBytes = Math.min(wanted, this.#maxWindowBytes);
    const from = Math.max(end, this.#fetchedTo);
    this.#fetchedTo = end + this.#windowBytes;
    for (const piece of piecesOf(layout, from, Math.min(this.#fetchedTo, layout.stat.size))) {
      if (typeof piece === "number" || piece instanceof Uint8Array) continue;
      this.#chunks.prefetch(piece, this.#stop.signal);
    }
  }

  stop(): void {
    this.#stop.abort();
  }
}
