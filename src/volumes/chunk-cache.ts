import { ChunkStore } from "../../durable-objects/common/chunk-store.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import type { ByteRange, ChunkId } from "../../protocol/chunks.ts";
import { KiB } from "../../protocol/limits.ts";
import type { EdgeCache } from "./edge-cache.ts";
import { type SharedRead, SharedReads } from "./shared-reads.ts";

/** A range of a sealed chunk. Take it once, in either form. */
export interface ChunkBody {
  stream(): ReadableStream | Bytes;
  /** The caller's to change. */
  bytes(): Promise<Bytes>;
}

type GetRange = (range: ByteRange) => Promise<R2ObjectBody>;

/** After this many leaders have let it down, a reader goes to R2 itself. */
const LEADERS_TO_TRY = 2;
const MAX_SEEN = 4096;
const SLICE_BYTES = 256 * KiB;

const byBucket = new WeakMap<R2Bucket, ChunkCache>();

/** An isolate's way to read chunks: from another request, then the Cache API, then R2. */
export class ChunkCache {
  readonly #bucket: R2Bucket;
  readonly #reads = new SharedReads();
  /** The ranges that were last fetched from R2, oldest first. */
  readonly #seen = new Set<string>();

  static of(bucket: R2Bucket): ChunkCache {
    const cache = byBucket.get(bucket) ?? new ChunkCache(bucket);
    byBucket.set(bucket, cache);
    return cache;
  }

  private constructor(bucket: R2Bucket) {
    this.#bucket = bucket;
  }

  async get(volumeId: string, chunk: ChunkId, range: ByteRange, edge: EdgeCache) {
    const name = `${volumeId}/${chunk.blob}/${chunk.index}`;
    const fromR2: GetRange = (part) => new ChunkStore(this.#bucket, volumeId).get(chunk, part);
    for (let tries = 0; tries < LEADERS_TO_TRY; tries++) {
      const read = this.#reads.join(name, range);
      if (!read) break;
      if (await this.#reads.wait(read)) return this.#shareOf(read, range, fromR2);
      this.#reads.leave(read);
    }
    const read = this.#reads.lead(name, range);
    try {
      return await this.#lead(read, edge, fromR2);
    } catch (error) {
      this.#reads.drop(read);
      throw error;
    }
  }

  async #lead(read: SharedRead, edge: EdgeCache, fromR2: GetRange): Promise<ChunkBody> {
    const { range } = read;
    const key = `${read.chunk}/${range.offset}-${range.length}`;
    const makeRoom = (copies = 1) => this.#reads.reserve(read, copies * range.length);
    let bytes = await edge.get(key, range.length, makeRoom);
    if (!bytes) {
      const object = await fromR2(range);
      const isShared = read.users > 1;
      // The Cache API takes a copy of its own.
      const isAdmitted = edge.isUsable && (this.#seeAgain(key) || isShared) && makeRoom(2);
      if (!isAdmitted && !(isShared && makeRoom())) {
        this.#reads.drop(read);
        return bodyOf(object);
      }
      bytes = new Uint8Array(await object.arrayBuffer());
      if (isAdmitted && bytes.length === range.length) {
        read.users++;
        void edge.put(key, bytes).then(() => this.#reads.leave(read));
      }
    }
    this.#reads.deliver(read, bytes);
    return this.#shareOf(read, range, fromR2);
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

  /** A reader so slow that the shared bytes lapse gets the rest from R2. */
  #shareOf(read: SharedRead, { offset, length }: ByteRange, fromR2: GetRange): ChunkBody {
    const start = offset - read.range.offset;
    const copy = (from: number, to: number) => read.bytes?.slice(start + from, start + to);
    let hasLeft = false;
    const leave = () => {
      if (!hasLeft) this.#reads.leave(read);
      hasLeft = true;
    };
    let sent = 0;
    let rest: ReadableStreamDefaultReader<Bytes> | undefined;
    const next = async () => {
      const slice = rest ? undefined : copy(sent, Math.min(length, sent + SLICE_BYTES));
      if (slice) return slice;
      rest ??= (await fromR2({ offset: offset + sent, length: length - sent })).body.getReader();
      return (await rest.read()).value;
    };
    return {
      async bytes() {
        const bytes = copy(0, length);
        leave();
        return bytes ?? bodyOf(await fromR2({ offset, length })).bytes();
      },
      // In slices, or each slow client would hold a whole copy.
      stream: () =>
        new ReadableStream<Bytes>({
          async pull(controller) {
            const part = await next();
            sent += part?.length ?? 0;
            if (part?.length) controller.enqueue(part);
            if (part?.length && sent < length) return;
            leave();
            controller.close();
          },
          async cancel() {
            leave();
            await rest?.cancel();
          },
        }),
    };
  }
}

function bodyOf(object: R2ObjectBody): ChunkBody {
  return {
    stream: () => object.body,
    bytes: async () => new Uint8Array(await object.arrayBuffer()),
  };
}
