/**
 * The client's cache of chunk bytes. Concurrent readers share a fetch, and the bytes that were used
 * last are kept. A chunk never changes, so nothing here needs to be invalidated.
 */

import {
  BLOCK_BYTES,
  type ChunkId,
  type ChunkSpan,
  requireInside,
} from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { KiB } from "../../protocol/model/limits.ts";
import { onAbort } from "../concurrency/on-abort.ts";

export type FetchSpan = (span: ChunkSpan, signal: AbortSignal) => Promise<Bytes>;

/** A run of whole blocks of one chunk. The segments of a chunk never overlap. */
interface Segment {
  readonly key: string;
  readonly start: number;
  readonly end: number;
  readonly bytes: Promise<Bytes>;
  readonly stop: AbortController;
  readers: number;
  /** A `passing` segment has arrived, and goes to its readers without being kept. */
  state: "fetching" | "kept" | "passing";
}

/** `isOwn` says that nobody else will ever look at `part`, so it needs no copy. */
type Take = (part: Bytes, offset: number, isOwn: boolean) => void;

/** What a segment costs beyond its bytes: its bookkeeping and its checksums. */
const OVERHEAD_BYTES = 2 * KiB;

export class ChunkCache {
  readonly #fetch: FetchSpan;
  readonly #maxBytes: number;
  readonly #keepsReads: boolean;
  readonly #segments = new Map<string, Set<Segment>>();
  /** The least recently used comes first. */
  readonly #kept = new Set<Segment>();
  #bytes = 0;

  constructor(fetch: FetchSpan, maxBytes: number, keepsReads = true) {
    this.#keepsReads = keepsReads;
    this.#fetch = fetch;
    this.#maxBytes = maxBytes;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Gives the span's bytes. The caller may change them. */
  async read(span: ChunkSpan, signal: AbortSignal): Promise<Bytes> {
    let whole: Bytes | undefined;
    await this.#visit(span, signal, (part, offset, isOwn) => {
      if (part.length === span.length) {
        whole = isOwn ? part : part.slice();
      } else {
        whole ??= new Uint8Array(span.length);
        whole.set(part, offset);
      }
    });
    return whole ?? new Uint8Array(0);
  }

  /** Starts to fetch a span. It ignores a failure, which a later read will meet for itself. */
  prefetch(span: ChunkSpan, signal: AbortSignal): void {
    this.#visit(span, signal, () => {}).catch(() => {});
  }

  /** Takes a chunk that this client has written, so that it never has to fetch it. */
  seed({ blob, index }: ChunkId, contents: Bytes): void {
    const key = `${blob}/${index}`;
    if (!this.#segments.has(key)) this.#add(key, 0, contents.length, async () => contents);
  }

  keptBytesOf({ blob, index, offset, length }: ChunkSpan): number {
    const segments = [...(this.#segments.get(`${blob}/${index}`) ?? [])];
    const overlap = ({ state, start, end }: Segment) =>
      state === "kept" ? Math.max(0, Math.min(end, offset + length) - Math.max(start, offset)) : 0;
    return segments.reduce((sum, segment) => sum + overlap(segment), 0);
  }

  /** Forgets everything, and fails the fetches under way. */
  clear(reason: Error): void {
    for (const segment of [...this.#segments.values()].flatMap((all) => [...all])) {
      this.#drop(segment);
      segment.stop.abort(reason);
    }
  }

  #visit(span: ChunkSpan, signal: AbortSignal, take: Take): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const awaited = new Set(this.#cover(requireInside(span)));
      const leave = (reason: unknown) => {
        forgetSignal();
        for (const segment of awaited) this.#leave(segment);
        awaited.clear();
        reject(reason);
      };
      const arrive = (segment: Segment, bytes: Bytes) => {
        if (!awaited.delete(segment)) return;
        const from = Math.max(span.offset, segment.start);
        const to = Math.min(span.offset + span.length, segment.end);
        // Each reader copies as it arrives, so the last one can have the original.
        const isOwn = --segment.readers === 0 && segment.state === "passing";
        take(bytes.subarray(from - segment.start, to - segment.start), from - span.offset, isOwn);
        if (awaited.size > 0) return;
        forgetSignal();
        resolve();
      };
      const forgetSignal = onAbort(signal, () => leave(signal.reason));
      for (const segment of awaited) {
        segment.readers++;
        segment.bytes.then((bytes) => arrive(segment, bytes)).catch(leave);
      }
    });
  }

  /** The segments that hold a span. It starts a fetch for each gap. */
  *#cover(span: ChunkSpan): Generator<Segment> {
    const key = `${span.blob}/${span.index}`;
    const pagesEnd = Math.ceil((span.offset + span.length) / BLOCK_BYTES) * BLOCK_BYTES;
    const end = Math.min(pagesEnd, span.chunkLength);
    let position = span.offset - (span.offset % BLOCK_BYTES);
    const present = [...(this.#segments.get(key) ?? [])]
      .filter((segment) => segment.end > position && segment.start < end)
      .sort((a, b) => a.start - b.start);
    for (const segment of present) {
      if (position < segment.start) yield this.#begin(key, span, position, segment.start);
      if (this.#kept.delete(segment)) this.#kept.add(segment);
      yield segment;
      position = segment.end;
    }
    if (position < end) yield this.#begin(key, span, position, end);
  }

  #begin(key: string, chunk: ChunkSpan, start: number, end: number): Segment {
    const span = { ...chunk, offset: start, length: end - start };
    return this.#add(key, start, end, (signal) => this.#fetch(span, signal), this.#keepsReads);
  }

  #add(
    key: string,
    start: number,
    end: number,
    get: (signal: AbortSignal) => Promise<Bytes>,
    isWanted = true,
  ): Segment {
    const stop = new AbortController();
    const bytes = get(stop.signal);
    const segment: Segment = { key, start, end, bytes, stop, readers: 0, state: "fetching" };
    this.#segments.set(key, (this.#segments.get(key) ?? new Set()).add(segment));
    // This runs before any reader's callback, so each reader knows whether the bytes are kept.
    bytes.then(
      () => this.#keep(segment, isWanted),
      () => this.#drop(segment),
    );
    return segment;
  }

  #keep(segment: Segment, isWanted: boolean): void {
    if (!isWanted || segment.stop.signal.aborted || costOf(segment) > this.#maxBytes) {
      segment.state = "passing";
      this.#drop(segment);
      return;
    }
    segment.state = "kept";
    this.#kept.add(segment);
    this.#bytes += costOf(segment);
    for (const oldest of this.#kept) {
      if (this.#bytes <= this.#maxBytes) break;
      this.#drop(oldest);
    }
  }

  #leave(segment: Segment): void {
    if (--segment.readers > 0 || segment.state !== "fetching") return;
    this.#drop(segment);
    segment.stop.abort();
  }

  #drop(segment: Segment): void {
    if (this.#kept.delete(segment)) this.#bytes -= costOf(segment);
    const siblings = this.#segments.get(segment.key);
    if (siblings?.delete(segment) && siblings.size === 0) this.#segments.delete(segment.key);
  }
}

function costOf({ start, end }: Segment): number {
  return end - start + OVERHEAD_BYTES;
}
