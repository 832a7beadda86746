/**
 * Puts and gets single chunks, each with its own retries, and bounds how many are in memory at
 * once. A chunk is sealed with checksums before it is put, and no byte reaches a reader unverified.
 */

import { isScratch } from "../../protocol/format/blob-ids.ts";
import {
  CHUNK_BYTES,
  type ChunkId,
  type ChunkSpan,
  sealChunk,
  sealedRange,
  unsealSpan,
} from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, hasCode, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS, MINUTE } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { FileSearch, FoundInFile } from "../../protocol/wire/grep.ts";
import type { ChunkLocations } from "../../protocol/wire/results.ts";
import { onAbort } from "../concurrency/on-abort.ts";
import { Semaphore } from "../concurrency/semaphore.ts";
import { AFTER_FAILED_PUT, AFTER_FAILURE, RetryBudget } from "../routing/retry-budget.ts";
import type { Transport } from "../transport/transport.ts";
import { type ChunkBuffer, type ChunkSink, type ChunkTarget, PlainBuffer } from "./chunk-buffer.ts";
import { ChunkCache, type FetchSpan } from "./chunk-cache.ts";
import type { Piece } from "./layout.ts";

export interface ChunkMoverSetup {
  transport: Transport;
  runtime: Runtime;
  retryMs: number;
  /** How many chunks of one file are on the move at once. */
  parallelChunks: number;
  /** How much of what has been read or written is kept. With 0, readers only share fetches. */
  cacheBytes: number;
  /** How many of the bytes written to ephemeral files are kept, even if `cacheBytes` is 0. */
  scratchBytes: number;
}

const FILES_AT_FULL_SPEED = 4;
const MAX_PIECES_AHEAD = 16;
const FIRST_TIMEOUT_MS = MINUTE;

export class ChunkMover implements ChunkSink {
  readonly parallelChunks: number;
  readonly cacheBytes: number;
  readonly #cache: ChunkCache;
  readonly #setup: ChunkMoverSetup;
  readonly #permits: Semaphore;

  constructor(setup: ChunkMoverSetup) {
    this.#setup = setup;
    this.parallelChunks = setup.parallelChunks;
    this.cacheBytes = setup.cacheBytes;
    const fetch: FetchSpan = (span, signal) => this.#fetch(span, signal);
    this.#cache = new ChunkCache(
      fetch,
      setup.cacheBytes || setup.scratchBytes,
      setup.cacheBytes > 0,
    );
    this.#permits = new Semaphore(setup.parallelChunks * FILES_AT_FULL_SPEED);
  }

  /** Gives the span's bytes. The caller may change them. */
  get(span: ChunkSpan, signal: AbortSignal): Promise<Bytes> {
    return this.#cache.read(span, signal);
  }

  /** The bytes of the pieces in order, fetched a few chunks ahead of whoever takes them. */
  async *read(pieces: Iterable<Piece>, signal: AbortSignal): AsyncGenerator<Bytes> {
    const ahead: { part: Promise<Bytes>; bytes: number }[] = [];
    const isFull = () =>
      ahead.length >= MAX_PIECES_AHEAD ||
      ahead.reduce((sum, { bytes }) => sum + bytes, 0) >= this.parallelChunks * CHUNK_BYTES;
    for (const piece of pieces) {
      if (typeof piece === "number" || piece instanceof Uint8Array) {
        const part = typeof piece === "number" ? new Uint8Array(piece) : piece.slice();
        ahead.push({ part: Promise.resolve(part), bytes: part.length });
      } else {
        const part = this.get(piece, signal);
        // A failure is thrown when the reader reaches this piece.
        part.catch(() => {});
        ahead.push({ part, bytes: sealedRange(piece).length });
      }
      while (isFull()) for (const { part } of ahead.splice(0, 1)) yield await part;
    }
    while (ahead.length > 0) for (const { part } of ahead.splice(0, 1)) yield await part;
  }

  /** Like `read`, for a reader who may be slow. The Worker overrides it to hold less in memory. */
  stream(pieces: Iterable<Piece>, signal: AbortSignal): AsyncGenerator<Bytes> {
    return this.read(pieces, signal);
  }

  prefetch(span: ChunkSpan, signal: AbortSignal): void {
    this.#cache.prefetch(span, signal);
  }

  keptBytesOf(span: ChunkSpan): number {
    return this.#cache.keptBytesOf(span);
  }

  whereabouts(chunks: readonly ChunkId[]): Promise<ChunkLocations> {
    const ask = (attempt: AbortSignal) => this.#setup.transport.whereabouts(chunks, attempt);
    return this.withRetries("get", ask, new AbortController().signal);
  }

  /** Has the Worker search a part of a file, so that its chunks need not come here. */
  search(search: FileSearch, signal: AbortSignal): Promise<FoundInFile> {
    return this.withRetries(
      "get",
      (attempt) => this.#setup.transport.search(search, attempt),
      signal,
    );
  }

  /** Stops what is being fetched ahead, and frees what is kept. */
  close(reason: Error): void {
    this.#cache.clear(reason);
  }

  newBuffer(target: ChunkTarget): ChunkBuffer {
    return new PlainBuffer(this, target);
  }

  async put(chunk: ChunkId, slot: number, contents: Uint8Array, signal: AbortSignal) {
    const { transport } = this.#setup;
    await this.#permits.acquire();
    const isKept = this.cacheBytes > 0 || (this.#setup.scratchBytes > 0 && isScratch(chunk.blob));
    const copy = isKept ? new Uint8Array(contents) : undefined;
    const stored = sealChunk(chunk, contents)
      .then((sealed) =>
        this.withRetries(
          "put",
          (attempt) => transport.putChunk(chunk, slot, sealed, attempt),
          signal,
        ),
      )
      .then(() => copy && this.#cache.seed(chunk, copy))
      .finally(() => this.#permits.release());
    return { stored };
  }

  #fetch(span: ChunkSpan, signal: AbortSignal): Promise<Bytes> {
    const { transport } = this.#setup;
    return this.#permits.run(async () => {
      const fetch = (attempt: AbortSignal) => transport.getChunk(span, sealedRange(span), attempt);
      return unsealSpan(span, await this.withRetries("get", fetch, signal));
    });
  }

  protected async withRetries<T>(
    verb: "get" | "put",
    attempt: (signal: AbortSignal) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    const { runtime, retryMs } = this.#setup;
    const retries = new RetryBudget(runtime, retryMs, signal);
    // The link may only be slow, so each try gets longer.
    for (let ms = FIRST_TIMEOUT_MS; ; ms = Math.min(4 * ms, LIMITS.chunkPutMs)) {
      try {
        return await this.#cutOffAfter(ms, attempt, signal);
      } catch (error) {
        const damagedOnTheWay = verb === "put" && hasCode(error, "EIO");
        if (error instanceof FsError && !damagedOnTheWay) throw error;
        await retries.wait(messageOf(error), verb === "put" ? AFTER_FAILED_PUT : AFTER_FAILURE);
      }
    }
  }

  #cutOffAfter<T>(ms: number, attempt: (signal: AbortSignal) => Promise<T>, signal: AbortSignal) {
    signal.throwIfAborted();
    return new Promise<T>((resolve, reject) => {
      const controller = new AbortController();
      const cleanUp = () => {
        stopTimer();
        forgetSignal();
      };
      const cutOff = () => {
        cleanUp();
        reject(new Error(`a chunk took more than ${ms} ms`));
        controller.abort();
      };
      const stopTimer = this.#setup.runtime.after(ms, cutOff);
      const forgetSignal = onAbort(signal, cutOff);
      attempt(controller.signal).then(resolve, reject).finally(cleanUp);
    });
  }
}
