/**
 * A file that is written in place has many small pieces in few chunks. Pieces that lie close
 * together in a chunk are read by one fetch, since a call to R2 costs more than a block too many.
 */
import type { Bytes } from "../model/bytes.ts";
import { BLOCK_BYTES, type ChunkSpan, sealedRange } from "./chunks.ts";

/** The fetches that cover some spans. None may be started before the last span has been added. */
export class FetchPlan {
  readonly fetches: ChunkSpan[] = [];
  /** What the fetches bring in all, in whole blocks. */
  bytes = 0;
  readonly #latest = new Map<string, ChunkSpan>();

  /** Gives the fetch that covers the span. A later span may make that fetch longer. */
  add(span: ChunkSpan): ChunkSpan {
    const key = `${span.blob}/${span.index}`;
    let fetch = this.#latest.get(key);
    const gap = fetch ? span.offset - fetch.offset - fetch.length : Infinity;
    if (fetch && gap >= 0 && gap <= BLOCK_BYTES) {
      this.bytes -= sealedRange(fetch).length;
      fetch.length += gap + span.length;
    } else {
      fetch = { ...span };
      this.fetches.push(fetch);
      this.#latest.set(key, fetch);
    }
    this.bytes += sealedRange(fetch).length;
    return fetch;
  }
}

/** A span's bytes among those that its fetch has brought. They are not copied. */
export function partOf(fetched: Bytes, fetch: ChunkSpan, { offset, length }: ChunkSpan): Bytes {
  return fetched.subarray(offset - fetch.offset, offset - fetch.offset + length);
}
