/**
 * The SDK's chunk mover, adapted to the Worker. All the requests in an isolate share its memory, so
 * this one moves chunks in slices, and holds a whole one only if the budget has room.
 */
import { type Batch, batchesOf } from "../../client-sdk/data/batches.ts";
import type { ChunkBuffer, ChunkTarget } from "../../client-sdk/data/chunk-buffer.ts";
import { ChunkMover, type ChunkMoverSetup } from "../../client-sdk/data/chunk-mover.ts";
import type { Piece } from "../../client-sdk/data/layout.ts";
import { bulkMemory, type Reservation } from "../../durable-objects/blobs/byte-budget.ts";
import type { ChunkStore } from "../../durable-objects/blobs/chunk-store.ts";
import {
  BLOCK_BYTES,
  type ByteRange,
  CHUNK_BYTES,
  type ChunkId,
  type ChunkSpan,
  requireInside,
  sealedRange,
  unsealSpan,
} from "../../protocol/format/chunks.ts";
import { partOf } from "../../protocol/format/fetches.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { BudgetedBuffer } from "./budgeted-buffer.ts";
import type { ChunkBody } from "./chunk-bodies.ts";
import { ChunkStream } from "./chunk-stream.ts";

/** What the mover needs of a request's link to its volume. */
export interface ChunkAccess {
  /** Whether the caller is a program that embeds durafs, and not an HTTP request. */
  readonly isEmbedded: boolean;
  getChunk(chunk: ChunkId, range: ByteRange): Promise<ChunkBody>;
  /** Registers the chunk with its upload's shard, and gives the store to put it in. */
  admitChunk(chunk: ChunkId, slot: number, length: number): Promise<ChunkStore>;
}

import { SLICE_BYTES } from "../http/send-body.ts";

interface Opened {
  piece: Piece;
  body: Promise<ChunkBody> | undefined;
  isFirst: boolean;
}

/** A request may await six responses at once. */
const MAX_OPENED = 6;
const BATCH_BYTES = 2 * CHUNK_BYTES;
/** A batch is held in memory only to save at least this many fetches. */
const FETCHES_WORTH_SAVING = 8;

export class WorkerMover extends ChunkMover {
  readonly #link: ChunkAccess;
  readonly #buffers = new Set<ChunkBuffer>();

  constructor(setup: ChunkMoverSetup, link: ChunkAccess) {
    super(setup);
    this.#link = link;
  }

  /** It reads ahead by opening the next bodies, which takes no memory unless they are cached. */
  override async *stream(pieces: Iterable<Piece>, signal: AbortSignal): AsyncGenerator<Bytes> {
    const ahead: Opened[] = [];
    const isFull = () =>
      ahead.length >= (bulkMemory.isShort ? 1 : MAX_OPENED) ||
      ahead.reduce((sum, { piece }) => sum + lengthOf(piece), 0) >=
        this.parallelChunks * CHUNK_BYTES;
    let isFirst = true;
    try {
      for (const batch of batchesOf(pieces, BATCH_BYTES)) {
        if (isFragmented(batch) && !bulkMemory.isShort) {
          yield* this.#takeWhile(() => ahead.length > 0, ahead, signal);
          const room = bulkMemory.tryReserve(batch.plan.bytes);
          if (room) {
            isFirst = false;
            yield* this.#slicesOfBatch(batch, signal, room);
            continue;
          }
        }
        for (const { piece } of batch.pieces) {
          signal.throwIfAborted();
          ahead.push({ piece, body: isSpan(piece) ? this.#open(piece) : undefined, isFirst });
          isFirst = false;
          yield* this.#takeWhile(isFull, ahead, signal);
        }
      }
      yield* this.#takeWhile(() => ahead.length > 0, ahead, signal);
    } finally {
      for (const { body } of ahead) cancel(body);
    }
  }

  /**
   * An embedding program's uploads may depend on each other, so only one at a time waits for
   * memory.
   */
  override newBuffer(target: ChunkTarget): ChunkBuffer {
    if (this.#link.isEmbedded && this.#buffers.size > 0) return super.newBuffer(target);
    const buffer = new BudgetedBuffer(this, target);
    this.#buffers.add(buffer);
    return buffer;
  }

  forget(buffer: ChunkBuffer): void {
    this.#buffers.delete(buffer);
  }

  async openStream(chunk: ChunkId, slot: number, length: number, signal: AbortSignal) {
    const store = await this.withRetries(
      "put",
      () => this.#link.admitChunk(chunk, slot, length),
      signal,
    );
    return new ChunkStream(store, chunk, length);
  }

  override close(reason: Error): void {
    for (const buffer of this.#buffers) buffer.free(reason);
    super.close(reason);
  }

  async *#takeWhile(goesOn: () => boolean, ahead: Opened[], signal: AbortSignal) {
    while (goesOn()) for (const first of ahead.splice(0, 1)) yield* this.#slices(first, signal);
  }

  async *#slices({ piece, body, isFirst }: Opened, signal: AbortSignal): AsyncGenerator<Bytes> {
    if (isSpan(piece)) {
      const isWhole = isFirst && piece.length > SLICE_BYTES && !bulkMemory.isShort;
      const room = isWhole && bulkMemory.tryReserve(piece.length);
      return yield* room
        ? this.#slicesOfWhole(piece, body, signal, room)
        : this.#slicesOfSpan(piece, body, signal);
    }
    for (let at = 0; at < lengthOf(piece); at += SLICE_BYTES) {
      const end = Math.min(at + SLICE_BYTES, lengthOf(piece));
      yield typeof piece === "number" ? new Uint8Array(end - at) : piece.slice(at, end);
    }
  }

  /** Holds the fetches of a batch for all its pieces, until others need the memory. */
  async *#slicesOfBatch({ pieces, plan }: Batch, signal: AbortSignal, room: Reservation) {
    const held = new Map<ChunkSpan, Bytes>();
    const load = async (fetch: ChunkSpan) => void held.set(fetch, await this.get(fetch, signal));
    const take = (fetch: ChunkSpan, span: ChunkSpan) => {
      const fetched = held.get(fetch);
      return fetched && partOf(fetched, fetch, span).slice(0, SLICE_BYTES);
    };
    try {
      await Promise.all(plan.fetches.map(load));
      room.cache(() => held.clear());
      for (const { piece, fetch } of pieces) {
        if (!fetch) {
          yield* this.#slices({ piece, body: undefined, isFirst: false }, signal);
          continue;
        }
        let rest = piece;
        for (let slice = take(fetch, rest); slice?.length; slice = take(fetch, rest)) {
          rest = after(rest, slice.length);
          yield slice;
        }
        yield* this.#slicesOfSpan(rest, undefined, signal);
      }
    } finally {
      room.release();
    }
  }

  /** Checks all of a span before it gives any, so that damage can still get a status of its own. */
  async *#slicesOfWhole(
    span: ChunkSpan,
    opened: Opened["body"],
    signal: AbortSignal,
    room: Reservation,
  ) {
    let body = opened;
    let rest = span;
    // Only these closures use `whole`. A generator's frame would keep it in memory after a drop.
    let whole: Bytes | undefined;
    const attempt = async () => {
      const tried = body ?? this.#open(span);
      body = undefined;
      return (await tried).bytes();
    };
    const load = async () => {
      whole = await unsealSpan(span, await this.withRetries("get", attempt, signal));
    };
    const take = () => whole?.subarray(span.length - rest.length).slice(0, SLICE_BYTES);
    const drop = () => {
      whole = undefined;
    };
    try {
      await load();
      room.cache(drop);
      for (let slice = take(); slice?.length; slice = take()) {
        rest = after(rest, slice.length);
        yield slice;
      }
    } finally {
      room.release();
      cancel(body);
    }
    drop();
    yield* this.#slicesOfSpan(rest, undefined, signal);
  }

  /** A body that breaks off, as one may while its reader stalls, is opened again where it was. */
  async *#slicesOfSpan(span: ChunkSpan, opened: Opened["body"], signal: AbortSignal) {
    let body = opened;
    let rest = span;
    const attempt = async (givenUp: AbortSignal) => {
      const tried = body ?? this.#open(rest);
      body = undefined;
      givenUp.addEventListener("abort", () => cancel(tried));
      return { tried, sealed: await (await tried).next() };
    };
    try {
      while (rest.length > 0) {
        const { tried, sealed } = await this.withRetries("get", attempt, signal);
        body = tried;
        const length = Math.min(rest.length, SLICE_BYTES - (rest.offset % BLOCK_BYTES));
        const slice = await unsealSpan({ ...rest, length }, sealed);
        rest = after(rest, length);
        yield slice;
      }
    } finally {
      cancel(body);
    }
  }

  #open(span: ChunkSpan): Promise<ChunkBody> {
    const open = async () => this.#link.getChunk(requireInside(span), sealedRange(span));
    const body = open();
    // A failure is thrown when the reader reaches this body.
    body.catch(() => {});
    return body;
  }
}

function isFragmented({ pieces, plan }: Batch): boolean {
  return pieces.filter(({ fetch }) => fetch).length >= plan.fetches.length + FETCHES_WORTH_SAVING;
}

function after(span: ChunkSpan, taken: number): ChunkSpan {
  return { ...span, offset: span.offset + taken, length: span.length - taken };
}

function isSpan(piece: Piece): piece is ChunkSpan {
  return typeof piece !== "number" && !(piece instanceof Uint8Array);
}

function lengthOf(piece: Piece): number {
  return typeof piece === "number" ? piece : piece.length;
}

function cancel(body: Promise<ChunkBody> | undefined): void {
  body?.then((it) => it.cancel()).catch(() => {});
}
