import {
  isForeign,
  isScratch,
  SCRATCH_OBJECTS,
  scratchIndexOf,
} from "../../protocol/format/blob-ids.ts";
import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import type { VolumeRef } from "../platform/identity.ts";
import type { Namespace } from "../platform/namespaces.ts";
import { scratchStub } from "../platform/stubs.ts";
import { ChunkStore, storedAlready } from "./chunk-store.ts";

/** A scratch object, as its callers see it. These are RPC methods, so they never change. */
export interface ScratchStub {
  put(
    chunk: ChunkId,
    sealed: Bytes,
    digest: string,
    sentAt: number,
  ): Promise<"stored" | "differs" | "full" | "late">;
  read(chunk: ChunkId, range: ByteRange): Promise<unknown>;
  sizes(chunks: ChunkId[]): Promise<(number | null)[]>;
  remove(chunks: ChunkId[]): Promise<void>;
  clear(): Promise<void>;
}

export interface ChunkBindings {
  DURAFS_BUCKET: R2Bucket;
  DURAFS_SCRATCH?: Namespace<ScratchStub> | undefined;
}

/**
 * All of a volume's chunks, wherever they are. A chunk of a scratch blob is in its scratch object
 * or else in R2, so reads look in that order.
 */
export class VolumeChunks extends ChunkStore {
  readonly #scratch: (index: number) => ScratchStub;

  constructor(env: ChunkBindings, volume: VolumeRef) {
    super(env.DURAFS_BUCKET, volume.id);
    this.#scratch = (index) => scratchStub(env, volume, index);
  }

  async fromScratch({ blob, index }: ChunkId, range: ByteRange): Promise<Bytes | null> {
    if (!isScratch(blob)) return null;
    return (await this.#scratch(scratchIndexOf(blob)).read({ blob, index }, range)) as Bytes | null;
  }

  override async read(chunk: ChunkId, range: ByteRange): Promise<Bytes> {
    return (await this.fromScratch(chunk, range)) ?? super.read(chunk, range);
  }

  /**
   * A stream always goes to R2. A scratch object does not check the digest, so the caller has to.
   */
  override async put(chunk: ChunkId, body: Bytes | ReadableStream, digest: string): Promise<void> {
    if (!isScratch(chunk.blob) || body instanceof ReadableStream)
      return super.put(chunk, body, digest);
    const scratch = this.#scratch(scratchIndexOf(chunk.blob));
    const outcome = await scratch.put(chunk, body, digest, systemRuntime.now());
    if (outcome === "full") return super.put(chunk, body, digest);
    if (outcome === "differs") throw storedAlready();
    if (outcome === "late") throw new Error("no answer in time from a scratch object");
  }

  override async storedSize(chunk: ChunkId): Promise<number | undefined> {
    return (await this.sizesInScratch([chunk]))[0] ?? super.storedSize(chunk);
  }

  async sizesInScratch(chunks: readonly ChunkId[]): Promise<(number | null)[]> {
    const sizes = new Map<ChunkId, number | null>();
    await this.#eachScratch(chunks, async (index, some) => {
      const answers = await this.#scratch(index).sizes(some);
      for (const [position, chunk] of some.entries()) sizes.set(chunk, answers[position] ?? null);
    });
    return chunks.map((chunk) => sizes.get(chunk) ?? null);
  }

  /** Deletes a scratch chunk from R2 as well, since nothing records which of the two holds it. */
  override async delete(chunks: readonly ChunkId[]): Promise<void> {
    await this.#eachScratch(chunks, (index, some) => this.#scratch(index).remove(some));
    // A foreign blob is an object in a mount's source, and is not the volume's to delete.
    const own = chunks.filter(({ blob }) => !isForeign(blob));
    if (own.length > 0) await super.delete(own);
  }

  override async clearSome(): Promise<boolean> {
    if (!(await super.clearSome())) return false;
    await Promise.all(Array.from({ length: SCRATCH_OBJECTS }, (_, i) => this.#scratch(i).clear()));
    return true;
  }

  #eachScratch(
    chunks: readonly ChunkId[],
    call: (index: number, some: ChunkId[]) => Promise<void>,
  ) {
    const ephemeral = chunks.filter(({ blob }) => isScratch(blob));
    const byObject = Map.groupBy(ephemeral, ({ blob }) => scratchIndexOf(blob));
    return Promise.all([...byObject].map(([index, some]) => call(index, some)));
  }
}
