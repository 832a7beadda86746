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
import { partOf } from "../../protocol/format/fetches.ts";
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
import { batchesOf, MAX_BATCH_PIECES, type PlannedPiece } from "./batches.ts";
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
const MAX_FETCHES_AHEAD = 16;
const FIRST_TIMEOUT_MS = MINUTE;

/** A piece that a reader has yet to take, and the size of the fetch that it started, if any. */
interface PieceAhead {
  take(): Bytes | Promise<Bytes>;
  fetchBytes: number;
}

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
    const windowBytes = this.parallelChunks * CHUNK_BYTES;
    const ahead: PieceAhead[] = [];
    let [fetches, bytes] = [0, 0];
    const count = ({ fetchBytes }: PieceAhead, sign: number) => {
      fetches += sign * Math.sign(fetchBytes);
      bytes += sign * fetchBytes;
    };
    const isFull = () =>
      fetches >= MAX_FETCHES_AHEAD || bytes >= windowBytes || ahead.length >= MAX_BATCH_PIECES;
    for (const batch of batchesOf(pieces, windowBytes)) {
      const shared = new Map<ChunkSpan, Promise<Bytes>>();
      for (const planned of batch.pieces) {
        const next = this.#start(planned, shared, signal);
        ahead.push(next);
        count(next, 1);
        while (isFull()) {
          for (const first of ahead.splice(0, 1)) {
            count(first, -1);
            yield await first.take();
          }
        }
      }
    }
    while (ahead.length > 0) for (const first of ahead.splice(0, 1)) yield await first.take();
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

  /** Starts the piece's fetch, unless it is among the `shared` ones that have been started. */
  #start(
    { piece, fetch }: PlannedPiece,
    shared: Map<ChunkSpan, Promise<Bytes>>,
    signal: AbortSignal,
  ): PieceAhead {
    if (!fetch) {
      const take = () => (typeof piece === "number" ? new Uint8Array(piece) : piece.slice());
      return { take, fetchBytes: 0 };
    }
    const fetchBytes = shared.has(fetch) ? 0 : sealedRange(fetch).length;
    const fetched = shared.get(fetch) ?? this.get(fetch, signal);
    // A failure is thrown when the reader reaches this piece.
    fetched.catch(() => {});
    if (fetch.length === piece.length) return { take: () => fetched, fetchBytes };
    shared.set(fetch, fetched);
    return { take: async () => partOf(await fetched, fetch, piece).slice(), fetchBytes };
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
