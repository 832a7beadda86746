/**
 * The chunk reads under way in an isolate, which other requests can join. A cancelled request just
 * stops, and runs no `finally`. So requests share only plain data, never a promise, and every claim
 * expires by itself.
 */

import type { Reservation } from "../../durable-objects/blobs/byte-budget.ts";
import { type ByteRange, CHUNK_BYTES, sealedLength } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { sleep, systemRuntime } from "../../protocol/model/runtime.ts";

/** One read of a range. Its leader is the request that does it, for itself and all who join. */
export interface SharedRead {
  readonly chunk: string;
  readonly range: ByteRange;
  readonly startedAt: number;
  /** When its leader last showed that it has not been cancelled. */
  aliveAt?: number;
  /** The bytes, from their arrival until the read is dropped. Nobody may change them. */
  bytes: Bytes | undefined;
  /** The memory reserved for the bytes in the isolate's budget. */
  room?: Reservation | undefined;
  users: number;
  reservedBytes: number;
}

const SHARED_BYTES = 6 * sealedLength(CHUNK_BYTES);
/** A leader that has brought nothing after this long may have been cancelled. */
const LEADER_MS = 2 * SECOND;
const LAPSE_MS = 30 * SECOND;
const MAX_READS = 256;
const MAX_POLL_MS = 16;

export class SharedReads {
  /** The oldest comes first. */
  readonly #reads = new Set<SharedRead>();
  #reservedBytes = 0;

  /** Joins a read that covers the range, if there is one. The caller has to `leave` it. */
  join(chunk: string, { offset, length }: ByteRange): SharedRead | undefined {
    for (const read of this.#reads) {
      const { range } = read;
      if (ageOf(read) > LAPSE_MS) this.drop(read);
      if (read.chunk !== chunk || !(read.bytes || this.#isComing(read))) continue;
      if (offset < range.offset || offset + length > range.offset + range.length) continue;
      read.users++;
      return read;
    }
    return undefined;
  }

  /** The caller has to `leave` it, or `drop` it if it will bring no bytes. */
  lead(chunk: string, range: ByteRange): SharedRead {
    const startedAt = systemRuntime.ticks();
    const read = { chunk, range, startedAt, bytes: undefined, users: 1, reservedBytes: 0 };
    if (this.#reads.size < MAX_READS) this.#reads.add(read);
    return read;
  }

  /** Waits for the leader, and says whether the bytes came. */
  async wait(read: SharedRead): Promise<boolean> {
    for (let ms = 1; !read.bytes && this.#isComing(read); ms = Math.min(2 * ms, MAX_POLL_MS)) {
      await sleep(systemRuntime, ms);
    }
    return read.bytes !== undefined;
  }

  /** Says whether the read may hold this much memory in all. */
  reserve(read: SharedRead, bytes: number): boolean {
    const more = Math.max(0, bytes - read.reservedBytes);
    if (!this.#reads.has(read) || this.#reservedBytes + more > SHARED_BYTES) return false;
    read.reservedBytes += more;
    this.#reservedBytes += more;
    return true;
  }

  /** Waits for memory, but not so long that those who have joined would give up. */
  async awaitRoom(read: SharedRead, makeRoom: () => boolean): Promise<void> {
    while (!makeRoom() && this.#reads.has(read) && ageOf(read) < LEADER_MS / 2) {
      await sleep(systemRuntime, MAX_POLL_MS / 4);
    }
  }

  /** Keeps those who have joined waiting through slow work. A cancelled request's timer stops. */
  async keepAlive<T>(read: SharedRead, work: Promise<T>): Promise<T> {
    const beat = () => {
      read.aliveAt = systemRuntime.ticks();
    };
    beat();
    const timer = setInterval(beat, LEADER_MS / 4);
    return work.finally(() => clearInterval(timer));
  }

  /** Bytes that come after the read has lapsed are not held, since they are no longer counted. */
  deliver(read: SharedRead, bytes: Bytes, room: Reservation | undefined): void {
    room?.cache(() => this.drop(read));
    Object.assign(read, { bytes, room });
    if (!this.#reads.has(read)) this.drop(read);
  }

  leave(read: SharedRead): void {
    if (--read.users === 0) this.drop(read);
  }

  drop(read: SharedRead): void {
    if (this.#reads.delete(read)) this.#reservedBytes -= read.reservedBytes;
    read.bytes = undefined;
    read.room?.release();
  }

  #isComing(read: SharedRead): boolean {
    const silentMs = systemRuntime.ticks() - (read.aliveAt ?? read.startedAt);
    return this.#reads.has(read) && silentMs < LEADER_MS && ageOf(read) < LAPSE_MS;
  }
}

function ageOf({ startedAt }: SharedRead): number {
  return systemRuntime.ticks() - startedAt;
}
