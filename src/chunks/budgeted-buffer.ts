/**
 * Gathers an upload's chunks within the isolate's memory budget. A chunk is held whole while there
 * is room, so that its put can be retried, and is otherwise streamed to R2. Streaming needs the
 * length, so an upload of unknown length waits for room, and is cut off if it stalls while others
 * wait.
 */
import {
  type ChunkBuffer,
  type ChunkSink,
  type ChunkTarget,
  GrowingBytes,
} from "../../client-sdk/data/chunk-buffer.ts";
import {
  bulkMemory,
  FREE_BYTES,
  type Reservation,
  stalled,
} from "../../durable-objects/blobs/byte-budget.ts";
import { BLOCK_BYTES, CHUNK_BYTES, type ChunkId } from "../../protocol/format/chunks.ts";
import type { ChunkStream } from "./chunk-stream.ts";

/** What a buffer needs of the mover that made it. */
interface BufferOwner extends ChunkSink {
  openStream(
    chunk: ChunkId,
    slot: number,
    length: number,
    signal: AbortSignal,
  ): Promise<ChunkStream>;
  /** Hears that the buffer has been freed. */
  forget(buffer: ChunkBuffer): void;
}

import { SLICE_BYTES } from "../http/send-body.ts";

export class BudgetedBuffer implements ChunkBuffer {
  length = 0;
  readonly #mover: BufferOwner;
  readonly #target: ChunkTarget;
  readonly #bytes = new GrowingBytes(SLICE_BYTES);
  /** The memory reserved for the first slice of each chunk, or for a stream's block. */
  #sliceRoom: Reservation | undefined;
  #chunkRoom: Reservation | undefined;
  /** The memory for the copy of the bytes that an inline write makes in its frame. */
  #frameRoom: Reservation | undefined;
  /**
   * The stream of the current chunk. It resolves once the bytes gathered so far are written to it.
   */
  #stream: Promise<ChunkStream> | undefined;
  #failure: Error | undefined;

  constructor(mover: BufferOwner, target: ChunkTarget) {
    this.#mover = mover;
    this.#target = target;
  }

  lend() {
    if (this.#stream || this.#failure) return undefined;
    this.#sliceRoom?.keep();
    this.#chunkRoom?.keep();
    this.#frameRoom = bulkMemory.tryReserve(this.length);
    return this.#frameRoom && this.#bytes.contents;
  }

  async add(part: Uint8Array): Promise<void> {
    this.#requireOpen();
    const needed = this.length + part.length;
    // Only a new block counts as progress, so a sender cannot hold memory by trickling bytes.
    const isNewBlock = Math.floor(needed / BLOCK_BYTES) > Math.floor(this.length / BLOCK_BYTES);
    const isFirst = !this.#sliceRoom && needed > FREE_BYTES;
    const isProgress = isNewBlock || isFirst || this.length === 0;
    if (isProgress) this.#sliceRoom?.keep();
    if (isFirst) this.#sliceRoom = this.#own(await bulkMemory.reserve(SLICE_BYTES));
    if (needed >= SLICE_BYTES && !this.#chunkRoom && !this.#stream) await this.#findRoom(needed);
    if (this.#stream) await (await this.#stream).write(part);
    else this.#bytes.add(part);
    this.length = needed;
    if (isProgress) this.#offer();
  }

  async put(whole?: Uint8Array): Promise<{ stored: Promise<void> }> {
    this.#requireOpen();
    this.#sliceRoom?.keep();
    this.#chunkRoom?.keep();
    const stored = this.#stream ? await this.#endStream(this.#stream) : await this.#putBytes(whole);
    this.length = 0;
    this.#offer();
    return stored;
  }

  free(reason = new Error("the upload has ended")): void {
    this.#failure ??= reason;
    this.#bytes.free();
    this.#sliceRoom?.release();
    this.#chunkRoom?.release();
    this.#frameRoom?.release();
    this.#stream?.then((stream) => stream.abort(reason)).catch(() => {});
    this.#mover.forget(this);
  }

  async #putBytes(whole: Uint8Array | undefined) {
    if (whole) this.#chunkRoom = this.#own(await bulkMemory.reserve(whole.length));
    const { chunk, slot } = await this.#target.place();
    this.#requireOpen();
    const room = this.#chunkRoom;
    const contents = whole ?? this.#bytes.contents;
    const { stored } = await this.#mover.put(chunk, slot, contents, this.#target.signal);
    // The mover has made a sealed copy, which now uses the memory that was reserved for these
    // bytes.
    this.#bytes.free();
    this.#chunkRoom = undefined;
    return { stored: stored.finally(room?.release) };
  }

  async #endStream(stream: Promise<ChunkStream>) {
    await (await stream).finish();
    this.#stream = undefined;
    return { stored: Promise.resolve() };
  }

  async #findRoom(needed: number): Promise<void> {
    const length = this.#plannedLength(needed);
    const bytes = length ?? CHUNK_BYTES;
    let room = bulkMemory.tryReserve(bytes);
    if (!room) {
      await this.#target.earlierPuts();
      room = length ? bulkMemory.tryReserve(bytes) : await bulkMemory.reserve(bytes);
    }
    if (!room) return this.#startStream(bytes);
    this.#chunkRoom = this.#own(room);
    this.#bytes.growTo(bytes);
    if (length) room.offer("buffer", () => this.#startStream(length));
  }

  #startStream(length: number): void {
    const start = async () => {
      const { chunk, slot } = await this.#target.place();
      const stream = await this.#mover.openStream(chunk, slot, length, this.#target.signal);
      try {
        this.#requireOpen();
        await stream.write(this.#bytes.contents);
        return stream;
      } catch (error) {
        stream.abort(error);
        throw error;
      }
    };
    this.#stream = start().finally(() => {
      this.#bytes.free();
      this.#chunkRoom?.release();
      this.#chunkRoom = undefined;
    });
    // A failure is thrown when the next part is added.
    this.#stream.catch(() => {});
  }

  /**
   * The length of the current chunk, or `undefined` if none was declared or the body has passed it.
   */
  #plannedLength(needed: number): number | undefined {
    const remaining = this.#target.remaining() ?? 0;
    return remaining >= needed ? Math.min(remaining, CHUNK_BYTES) : undefined;
  }

  /**
   * While it waits for the sender, the budget may take the memory back by cutting the upload off.
   */
  #offer(): void {
    const cutOff = () => this.free(stalled());
    this.#sliceRoom?.offer("stalled", cutOff);
    if (!this.#plannedLength(this.length)) this.#chunkRoom?.offer("stalled", cutOff);
  }

  /** Accepts reserved memory, or releases it and throws if the upload ended during the wait. */
  #own(room: Reservation): Reservation {
    if (this.#failure) room.release();
    this.#requireOpen();
    return room;
  }

  #requireOpen(): void {
    if (this.#failure) throw this.#failure;
  }
}
