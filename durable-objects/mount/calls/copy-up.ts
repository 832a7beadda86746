import {
  CHUNK_BYTES,
  chunkCount,
  chunkLength,
  sealChunk,
} from "../../../protocol/format/chunks.ts";
import type { Extent } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { mountSlot } from "../../../protocol/format/slots.ts";
import { LIMITS, MINUTE } from "../../../protocol/model/limits.ts";
import { bulkMemory, NoMemory } from "../../blobs/byte-budget.ts";
import type { ChunkStore } from "../../blobs/chunk-store.ts";
import type { Database } from "../../platform/database.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { EmbeddedShard } from "../../shard/embedded.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Freshness } from "../state/freshness.ts";
import type { MountTree } from "../state/tree.ts";
import {
  ChangedInSource,
  type Contents,
  type ContentsDeps,
  contentsOf,
} from "../write-back/contents.ts";

/**
 * The wait for memory is long, since the caller is told to ask again meanwhile, and giving up
 * wastes what was copied.
 */
const MEMORY_WAIT_MS = MINUTE;

interface Deps extends ContentsDeps {
  db: Pick<Database, "transact">;
  chunks: Pick<ChunkStore, "read" | "write">;
  uploads: EmbeddedShard["uploads"];
  tree: Pick<MountTree, "fileAt" | "foreignBlobOf" | "extentsOf" | "relocate">;
  dirty: Pick<DirtyPaths, "mark">;
  freshness: Pick<Freshness, "doubt">;
}

/**
 * Copies a clean file's bytes up into the volume, before a change that keeps some of them. An
 * outsider could replace its object at any time, and a change that relied on those bytes would then
 * be lost.
 */
export class CopyUps {
  readonly #deps: Deps;
  readonly #running = new Map<string, Promise<void>>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Joins the copy of this path that is under way, if there is one. */
  copy(path: string, file: Entry): Promise<void> {
    const copying =
      this.#running.get(path) ?? this.#copy(path, file).finally(() => this.#running.delete(path));
    this.#running.set(path, copying);
    return copying;
  }

  async #copy(path: string, file: Entry): Promise<void> {
    const { db, config, uploads, tree, dirty, freshness } = this.#deps;
    const { size } = file;
    const foreign = tree.foreignBlobOf(file);
    const contents = contentsOf(this.#deps, size, tree.extentsOf(file));
    const blob =
      size > LIMITS.inlineFileBytes
        ? db.transact(() => uploads.begin(mountSlot(config.index), 0, false))
        : undefined;
    try {
      const whole = { offset: 0, length: size };
      const extent: Extent = blob
        ? { ...whole, blob: { id: blob, size, offset: 0 } }
        : { ...whole, data: await contents.read(whole) };
      if (blob) await this.#writeChunks(blob, contents);
      db.transact(() => {
        const current = tree.fileAt(path);
        if (!current || tree.foreignBlobOf(current) !== foreign) return;
        if (blob) uploads.take(blob, size);
        // If no change follows, the write-back only drops the copy again.
        dirty.mark(path, current);
        tree.relocate(current, extent);
      });
    } catch (error) {
      if (error instanceof NoMemory) throw new EarlyReply(busy(error.message));
      if (!(error instanceof ChangedInSource)) throw error;
      freshness.doubt(path);
    } finally {
      if (blob) db.transact(() => uploads.abandon(blob));
    }
  }

  async #writeChunks(blob: string, contents: Contents): Promise<void> {
    const { db, uploads, chunks } = this.#deps;
    for (let index = 0; index < chunkCount(contents.size); index++) {
      const range = { offset: index * CHUNK_BYTES, length: chunkLength(contents.size, index) };
      const copyChunk = async () => {
        const sealed = await sealChunk({ blob, index }, await contents.read(range));
        db.transact(() => uploads.admit(blob, index));
        await chunks.write({ blob, index }, sealed);
      };
      // The bytes are held twice: as they were read, and sealed.
      await bulkMemory.run(2 * range.length, copyChunk, MEMORY_WAIT_MS);
    }
  }
}
