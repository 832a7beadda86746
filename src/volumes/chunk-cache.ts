import type { Bytes } from "../../protocol/bytes.ts";
import type { ByteRange } from "../../protocol/chunks.ts";
import { KiB } from "../../protocol/limits.ts";
import type { EdgeCache } from "./edge-cache.ts";
import { type SharedRead, SharedReads } from "./shared-reads.ts";

/** A range of a sealed chunk. Take it once, in either form. */
export interface ChunkBody {
  stream(): ReadableStream | Bytes;
  /** The caller's to change. */
  bytes(): Promise<Bytes>;
}

type Fetched = Pick<Response, "body" | "arrayBuffer">;
type GetRange = (range: ByteRange) => Promise<Fetched>;

/** Where a chunk is kept: R2, or a mount's source. */
export interface Origin {
  get: GetRange;
  /** It is slower or dearer than R2, so what comes from it is cached at first sight. */
  isCostly: boolean;
}

/** After this many leaders have let it down, a reader goes to the origin itself. */
const LEADERS_TO_TRY = 2;
const MAX_SEEN = 4096;
const SLICE_BYTES = 256 * KiB;

const byBucket = new WeakMap<R2Bucket, ChunkCache>();

/** An isolate's way to read chunks: from another request, then the Cache API, then their origin. */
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
      if (await this.#reads.wait(read)) return this.#shareOf(read, range, origin.get);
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
    const { get: fetch, isCostly } = origin;
    if (isCostly) await this.#reads.awaitRoom(read, range.length);
    const key = `${read.chunk}/${range.offset}-${range.length}`;
    const makeRoom = (copies = 1) => this.#reads.reserve(read, copies * range.length);
    let bytes = await edge.get(key, range.length, makeRoom);
    if (!bytes) {
      const object = await (isCostly ? this.#reads.keepAlive(read, fetch(range)) : fetch(range));
      const isShared = read.users > 1;
      // The Cache API takes a copy of its own.
      const isAdmitted =
        edge.isUsable && (isCostly ? makeRoom() : (this.#seeAgain(key) || isShared) && makeRoom(2));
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
    return this.#shareOf(read, range, fetch);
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

  /** A reader so slow that the shared bytes lapse fetches the rest. */
  #shareOf(read: SharedRead, { offset, length }: ByteRange, fetch: GetRange): ChunkBody {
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
      rest ??= (await fetch({ offset: offset + sent, length: length - sent })).body?.getReader();
      return (await rest?.read())?.value;
    };
    return {
      async bytes() {
        const bytes = copy(0, length);
        leave();
        return bytes ?? bodyOf(await fetch({ offset, length })).bytes();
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

function bodyOf(object: Fetched): ChunkBody {
  return {
    stream: () => object.body ?? new Uint8Array(),
    bytes: async () => new Uint8Array(await object.arrayBuffer()),
  };
}
