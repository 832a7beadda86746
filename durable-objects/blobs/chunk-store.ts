import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import { type Bytes, sha256, toHex } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { sleep, systemRuntime } from "../../protocol/model/runtime.ts";
import { backOffMs, TRIES } from "./back-off.ts";

/** R2 takes at most this many keys in one list or delete. */
export const KEYS_PER_CALL = 1000;

/**
 * One volume's chunks in R2, under the keys `<volume id>/<blob>/<index>`, which are part of the
 * stored format. A chunk is never overwritten.
 */
export class ChunkStore {
  readonly #bucket: R2Bucket;
  readonly #prefix: string;

  constructor(bucket: R2Bucket, volumeId: string) {
    this.#bucket = bucket;
    this.#prefix = `${volumeId}/`;
  }

  /** Throws EIO if the chunk is missing or too short. Any other error is worth a retry. */
  async get(chunk: ChunkId, range: ByteRange): Promise<R2ObjectBody> {
    const object = await this.#bucket.get(this.#key(chunk), { range }).catch((error: unknown) => {
      throw hasR2Code(error, RANGE_NOT_SATISFIABLE) ? damaged(chunk, "corrupt") : error;
    });
    if (!object) throw damaged(chunk, "missing");
    return object;
  }

  async read(chunk: ChunkId, range: ByteRange): Promise<Bytes> {
    return new Uint8Array(await (await withRetries(() => this.get(chunk, range))).arrayBuffer());
  }

  /** Never overwrites. Putting the same bytes again succeeds, so a put can be retried. */
  async put(chunk: ChunkId, body: Bytes | ReadableStream, digest: string): Promise<void> {
    const key = this.#key(chunk);
    const options = { onlyIf: { etagDoesNotMatch: "*" }, sha256: digest };
    const created = await this.#bucket.put(key, body, options).catch((error: unknown) => {
      if (!hasR2Code(error, BAD_DIGEST)) throw error;
      throw checksumMismatch();
    });
    if (created) return;
    const existing = (await this.#bucket.head(key))?.checksums.sha256;
    if (!existing || toHex(new Uint8Array(existing)) !== digest) {
      throw storedAlready();
    }
  }

  /** Puts bytes whose digest is not known beforehand, and gives the MD5 of what R2 has stored. */
  async putUnchecked(chunk: ChunkId, body: ReadableStream): Promise<string | undefined> {
    const options = { onlyIf: { etagDoesNotMatch: "*" } };
    const md5 = (await this.#bucket.put(this.#key(chunk), body, options))?.checksums.md5;
    return md5 && toHex(new Uint8Array(md5));
  }

  async write(chunk: ChunkId, sealed: Bytes): Promise<void> {
    await this.put(chunk, sealed, toHex(await sha256(sealed)));
  }

  async storedSize(chunk: ChunkId): Promise<number | undefined> {
    return (await withRetries(() => this.#bucket.head(this.#key(chunk))))?.size;
  }

  async delete(chunks: readonly ChunkId[]): Promise<void> {
    await this.#bucket.delete(chunks.map((chunk) => this.#key(chunk)));
  }

  async list(cursor?: string): Promise<{ chunks: ChunkId[]; cursor: string | undefined }> {
    const page = await withRetries(() => this.#page(cursor));
    const chunks = page.objects.map(({ key }) => {
      const [blob = "", index] = key.slice(this.#prefix.length).split("/");
      return { blob, index: Number(index) };
    });
    return { chunks, cursor: page.truncated ? page.cursor : undefined };
  }

  /** Deletes a page of whatever the volume has in the bucket, and says whether that was all. */
  async clearSome(): Promise<boolean> {
    const page = await this.#page();
    if (page.objects.length > 0) await this.#bucket.delete(page.objects.map(({ key }) => key));
    return !page.truncated;
  }

  #page(cursor?: string): Promise<R2Objects> {
    const options = { prefix: this.#prefix, limit: KEYS_PER_CALL };
    return this.#bucket.list(cursor === undefined ? options : { ...options, cursor });
  }

  #key({ blob, index }: ChunkId): string {
    return `${this.#prefix}${blob}/${index}`;
  }
}

/**
 * Retries R2's throttles and faults. It serves write-back and fsck, which would report the first
 * failure. The callers of the other methods retry by themselves.
 */
async function withRetries<T>(call: () => Promise<T>): Promise<T> {
  for (let tried = 1; ; tried++) {
    try {
      return await call();
    } catch (error) {
      if (tried === TRIES || !hasR2Code(error, TOO_MANY_REQUESTS, ...SERVER_FAULTS)) throw error;
    }
    await sleep(systemRuntime, backOffMs(tried, systemRuntime));
  }
}

export function storedAlready(): FsError {
  return new FsError("EEXIST", "this chunk was already stored, with other bytes");
}

export function checksumMismatch(): FsError {
  return new FsError("EIO", "the chunk that arrived does not match its checksum");
}

const BAD_DIGEST = 10037;
export const RANGE_NOT_SATISFIABLE = 10039;

export const TOO_MANY_REQUESTS = 10058;
/** An error that R2 does not specify, an internal one, and a service that is unavailable. */
export const SERVER_FAULTS = [0, 10001, 10043];

/** The code at the end of an R2 error's message. An error without one did not come from R2. */
export function r2CodeOf(error: unknown): number | undefined {
  const code = error instanceof Error ? /\((\d+)\)$/.exec(error.message)?.[1] : undefined;
  return code === undefined ? undefined : Number(code);
}

export function hasR2Code(error: unknown, ...codes: number[]): boolean {
  return codes.some((code) => code === r2CodeOf(error));
}

function damaged({ blob, index }: ChunkId, how: string): FsError {
  return new FsError("EIO", `chunk ${blob}/${index} is ${how}`);
}
