/**
 * Puts a chunk in R2 as its bytes arrive. It holds only one block, so it cannot retry. The put
 * succeeds only if R2 reports the checksum of what was sent.
 */
import { GrowingBytes } from "../../client-sdk/data/chunk-buffer.ts";
import type { ChunkStore } from "../../durable-objects/blobs/chunk-store.ts";
import {
  BLOCK_BYTES,
  type ChunkId,
  sealChunk,
  sealedLength,
} from "../../protocol/format/chunks.ts";
import { toHex } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";

export class ChunkStream {
  length = 0;
  readonly #chunk: ChunkId;
  readonly #chunkLength: number;
  readonly #block = new GrowingBytes(BLOCK_BYTES);
  readonly #body: WritableStreamDefaultWriter;
  readonly #md5 = new crypto.DigestStream("MD5");
  readonly #hasher = this.#md5.getWriter();
  readonly #storedMd5: Promise<string | undefined>;
  #failure: unknown;

  /** The chunk must have just been registered with its upload's shard. */
  constructor(store: ChunkStore, chunk: ChunkId, length: number) {
    this.#chunk = chunk;
    this.#chunkLength = length;
    const { readable, writable } = new FixedLengthStream(sealedLength(length));
    this.#body = writable.getWriter();
    // An abandoned upload is reclaimed on the assumption that no put takes longer than this.
    const stopTimer = systemRuntime.after(LIMITS.chunkPutMs, () =>
      this.abort(new Error(`a chunk took more than ${LIMITS.chunkPutMs} ms`)),
    );
    this.#storedMd5 = store.putUnchecked(chunk, readable).finally(stopTimer);
    this.#storedMd5.catch((error: unknown) => this.abort(error));
  }

  async write(part: Uint8Array): Promise<void> {
    if (this.length + part.length > this.#chunkLength) throw wrongLength();
    for (let offset = 0; offset < part.length; ) {
      const taken = part.subarray(offset, offset + BLOCK_BYTES - this.#block.length);
      offset += taken.length;
      this.length += taken.length;
      this.#block.add(taken);
      if (this.#block.length === BLOCK_BYTES || this.length === this.#chunkLength)
        await this.#sendBlock();
    }
  }

  /** R2 could not be told a checksum beforehand, so the one that it reports is checked. */
  async finish(): Promise<void> {
    if (this.length !== this.#chunkLength) throw wrongLength();
    this.#block.free();
    const [md5, storedMd5] = await Promise.all([
      this.#md5.digest,
      this.#storedMd5,
      this.#body.close(),
      this.#hasher.close(),
    ]);
    if (storedMd5 !== toHex(new Uint8Array(md5)))
      throw new Error("R2 has not stored a chunk as it was sent");
  }

  abort(reason: unknown): void {
    this.#failure ??= reason;
    this.#block.free();
    this.#body.abort(reason).catch(() => {});
  }

  async #sendBlock(): Promise<void> {
    const number = Math.ceil(this.length / BLOCK_BYTES) - 1;
    const sealed = await sealChunk(this.#chunk, this.#block.contents, number);
    this.#block.length = 0;
    await this.#hasher.write(sealed);
    await this.#body.write(sealed).catch((error: unknown) => {
      throw this.#failure ?? error;
    });
  }
}

function wrongLength(): FsError {
  return new FsError("EPROTO", "the body is not of the length that was declared");
}
