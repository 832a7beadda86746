import {
  CHUNK_BYTES,
  chunkCount,
  chunkLength,
  sealChunk,
} from "../../../protocol/format/chunks.ts";
import type { Extent } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { mountSlot } from "../../../protocol/format/slots.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import { LIMITS, MINUTE } from "../../../protocol/model/limits.ts";
import { bulkMemory, NoMemory } from "../../blobs/byte-budget.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { MountContext } from "../wiring.ts";
import { contentsOf } from "../write-back/contents.ts";

/** Its caller is told to ask again meanwhile, and giving up would waste what has been copied. */
const MEMORY_WAIT_MS = MINUTE;

/**
 * Takes a copy of a clean file's bytes, before a change that keeps some of them. Its object could
 * be replaced at any time, and a change that leaned on it would then be lost.
 */
export async function copyUp(mount: MountContext, path: string, file: Entry): Promise<void> {
  const { store, tree, dirty, db, explorer } = mount;
  const { size } = file;
  const foreign = tree.foreignBlobOf(file);
  const contents = contentsOf(mount, size, tree.extentsOf(file));
  const blob =
    size > LIMITS.inlineFileBytes
      ? db.transact(() => store.uploads.begin(mountSlot(mount.index), 0, false))
      : undefined;
  try {
    const whole = { offset: 0, length: size };
    const extent: Extent = blob
      ? { ...whole, blob: { id: blob, size, offset: 0 } }
      : { ...whole, data: await contents.read(whole) };
    for (let index = 0; blob && index < chunkCount(size); index++) {
      const range = { offset: index * CHUNK_BYTES, length: chunkLength(size, index) };
      const copyChunk = async () => {
        const sealed = await sealChunk({ blob, index }, await contents.read(range));
        db.transact(() => store.uploads.admit(blob, index));
        await store.chunks.write({ blob, index }, sealed);
      };
      // The bytes are held as they were read, and sealed.
      await bulkMemory.run(2 * range.length, copyChunk, MEMORY_WAIT_MS);
    }
    db.transact(() => {
      const current = tree.fileAt(path);
      if (!current || tree.foreignBlobOf(current) !== foreign) return;
      if (blob) store.uploads.take(blob, size);
      // If no change follows, the write-back only drops the copy again.
      dirty.mark(path, current);
      tree.repoint(current, extent);
    });
  } catch (error) {
    if (error instanceof NoMemory) throw new EarlyReply(busy(error.message));
    if (!hasCode(error, "ESTALE")) throw error;
    explorer.doubt(path);
  } finally {
    if (blob) db.transact(() => store.uploads.abandon(blob));
  }
}
