/**
 * An isolate's way to read chunks: from another request's read, then from the Cache API, then from
 * their origin. A chunk never changes, so no copy can be stale. The caller has already checked
 * access.
 */
import { bulkMemory, type Reservation } from "../../durable-objects/blobs/byte-budget.ts";
import type { ByteRange } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { type ChunkBody, heldBody, type Load, loadedBody, streamedBody } from "./chunk-bodies.ts";
import type { EdgeCache } from "./edge-cache.ts";
import { type SharedRead, SharedReads } from "./shared-reads.ts";

/** Where a chunk is kept. A mount's source is slower or dearer than R2, and gives a range whole. */
export type Origin = { get(range: ByteRange): Promise<R2ObjectBody> } | { load: Load };

/**
 * A leader is the request that does a shared read. After this many fail, a reader leads its own.
 */
const LEADERS_TO_TRY = 2;
const MAX_SEEN = 4096;

const byBucket = new WeakMap<R2Bucket, ChunkCache>();

export class ChunkCache {
  readonly #reads = new SharedReads();
  /** The ranges that were last fetched from R2, oldest first. */
  readonly #seen = new Set<string>();

  static of(bucket: R2Bucket): ChunkCache {
    const cache = byBucket.get(bucket) ?? new ChunkCache();
    byBucket.set(bucket, cache);
    return cache;
  }

  async get(name: string, range: ByteRange, origin: Origin, edge: EdgeCache) {
    for (let tries = 0; tries < LEADERS_TO_TRY; tries++) {
      const read = this.#reads.join(name, range);
      if (!read) break;
      if (await this.#reads.wait(read)) return this.#shareOf(read, range, origin);
      this.#reads.leave(read);
    }
    const read = this.#reads.lead(name, range);
    try {
      return await this.#lead(read, edge, origin);
    } catch (error) {
      this.#reads.drop(read);
      throw error;
    }
  }

  async #lead(read: SharedRead, edge: EdgeCache, origin: Origin): Promise<ChunkBody> {
    const { range } = read;
    const key = `${read.chunk}/${range.offset}-${range.length}`;
    let room: Reservation | undefined;
    const makeRoom = (copies = 1) => {
      if (!this.#reads.reserve(read, copies * range.length)) return false;
      room ??= bulkMemory.tryReserve(range.length);
      return room !== undefined;
    };
    const share = (bytes: Bytes, isAdmitted: boolean) => {
      if (isAdmitted && bytes.length === range.length) {
        read.users++;
        void edge.put(key, bytes).then(() => this.#reads.leave(read));
      }
      this.#reads.deliver(read, bytes, room);
      room = undefined;
      return this.#shareOf(read, range, origin);
    };
    try {
      if ("load" in origin) await this.#reads.awaitRoom(read, makeRoom);
      const hit = await edge.get(key, range.length, makeRoom);
      if (hit) return share(hit, false);
      if ("load" in origin) {
        if (makeRoom()) return share(await this.#reads.keepAlive(read, origin.load(range)), true);
        this.#reads.drop(read);
        return loadedBody(origin.load, range);
      }
      const object = await origin.get(range);
      const isShared = read.users > 1;
      // The Cache API takes a copy of its own.
      const isAdmitted = edge.isUsable && (this.#seeAgain(key) || isShared) && makeRoom(2);
      if (isAdmitted || (isShared && makeRoom()))
        return share(new Uint8Array(await object.arrayBuffer()), isAdmitted);
      this.#reads.drop(read);
      return streamedBody(object, range);
    } finally {
      room?.release();
    }
  }

  /** Says whether the range was seen before. One pass over a file sees each only once. */
  #seeAgain(key: string): boolean {
    const wasSeen = this.#seen.delete(key);
    this.#seen.add(key);
    for (const oldest of this.#seen) {
      if (this.#seen.size <= MAX_SEEN) break;
      this.#seen.delete(oldest);
    }
    return wasSeen;
  }

  #shareOf(read: SharedRead, range: ByteRange, origin: Origin): ChunkBody {
    const open = async (rest: ByteRange) =>
      "load" in origin ? loadedBody(origin.load, rest) : streamedBody(await origin.get(rest), rest);
    return heldBody(read, range, open, () => this.#reads.leave(read));
  }
}
