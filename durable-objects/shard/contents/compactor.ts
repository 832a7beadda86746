import { isScratch } from "../../../protocol/format/blob-ids.ts";
import {
  BLOCK_BYTES,
  sealChunk,
  sealedRange,
  spansOf,
  unsealSpan,
} from "../../../protocol/format/chunks.ts";
import { type Extent, endOf } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { concatBytes, equalBytes } from "../../../protocol/model/bytes.ts";
import { hasCode, messageOf } from "../../../protocol/model/errors.ts";
import { SECOND } from "../../../protocol/model/limits.ts";
import { bulkMemory, NoMemory, type Reservation } from "../../blobs/byte-budget.ts";
import type { ChunkStore } from "../../blobs/chunk-store.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import type { Reporter } from "../../rpc/early-reply.ts";
import type { PathLocks } from "../locks/path-locks.ts";
import { ARRIVING, type Entries } from "../rows/entries.ts";
import type { Extents } from "../rows/extents.ts";
import type { Skeleton } from "../rows/skeleton.ts";
import { piecesToRewrite, totalLength } from "./compaction-policy.ts";
import type { CompactionQueue } from "./compaction-queue.ts";
import type { FileContents } from "./file-contents.ts";
import type { Uploads } from "./uploads.ts";

const CHUNKS_PER_ALARM = 4;
const FILES_PER_ALARM = 100;
const LOCKED_PAUSE_MS = SECOND;
const FAILED_PAUSE_MS = 5 * SECOND;
/** The wait for memory is short, since the shard's other alarm tasks wait for as long. */
const MEMORY_WAIT_MS = 2 * SECOND;
const NO_MEMORY_PAUSE_MS = SECOND;

interface Deps {
  db: Database;
  report: Reporter;
  chunks: Pick<ChunkStore, "read" | "write">;
  queue: CompactionQueue;
  locks: Pick<PathLocks, "isHeld">;
  skeleton: Pick<Skeleton, "require" | "keysOf">;
  entries: Pick<Entries, "byIno">;
  extents: Pick<Extents, "overlapping" | "slice">;
  contents: Pick<FileContents, "relocate">;
  uploads: Pick<Uploads, "begin" | "take" | "abandon">;
}

/**
 * Rewrites parts of the queued files as new chunks: small writes that are still in SQLite, runs of
 * fragments, and bytes in scratch that are no longer ephemeral. A file's bytes and etag stay as
 * they are. It holds no lock, and afterwards replaces only the extents that nobody has changed
 * meanwhile.
 */
export class Compactor implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  nextDue(): number | undefined {
    return this.#deps.queue.nextDue();
  }

  async sweep(): Promise<void> {
    const { queue, report } = this.#deps;
    for (
      let rewritten = 0, seen = 0;
      rewritten < CHUNKS_PER_ALARM && seen < FILES_PER_ALARM;
      seen++
    ) {
      const ino = queue.firstDue();
      if (ino === undefined) return;
      try {
        if (await this.#compact(ino)) rewritten++;
      } catch (error) {
        if (error instanceof NoMemory) return queue.postpone(ino, NO_MEMORY_PAUSE_MS);
        report(`compacting inode ${ino} failed`, messageOf(error));
        // A damaged chunk will not mend by itself, and trying for ever would keep the shard awake.
        if (hasCode(error, "EIO")) queue.drop(ino);
        else queue.postpone(ino, FAILED_PAUSE_MS);
        return;
      }
    }
  }

  /** Rewrites one chunk's worth of a file, and says whether it has. */
  async #compact(ino: number, reserved?: Reservation): Promise<boolean> {
    const file = this.#fileIfFree(ino);
    if (!file) return false;
    const pieces = piecesToRewrite(this.#deps.extents.overlapping(ino), file.expires !== null);
    if (pieces.length === 0) {
      this.#deps.queue.drop(ino);
      return false;
    }
    const bytes = memoryFor(pieces);
    const room = reserved ?? bulkMemory.tryReserve(bytes);
    if (!room) return this.#compactInTurn(ino, bytes);
    return this.#rewrite(file, pieces).finally(room.release);
  }

  /** Waits for memory, and then starts again, since the file may have changed meanwhile. */
  async #compactInTurn(ino: number, bytes: number): Promise<boolean> {
    const room = await bulkMemory.reserve(bytes, MEMORY_WAIT_MS);
    return this.#compact(ino, room).finally(room.release);
  }

  async #rewrite(file: Entry, pieces: readonly Extent[]): Promise<true> {
    const { db, uploads, chunks } = this.#deps;
    // The blob is registered before anything is put under it, so a crash leaves no stray chunk.
    const { slot } = this.#deps.skeleton.require(file.parent);
    const blob = db.transact(() => uploads.begin(slot, 1, file.expires !== null));
    try {
      const contents = concatBytes((await Promise.all(pieces.map((p) => this.#read(p)))).flat());
      await chunks.write({ blob, index: 0 }, await sealChunk({ blob, index: 0 }, contents));
      db.transact(() => this.#commit(file.ino, pieces, blob));
    } finally {
      db.transact(() => uploads.abandon(blob));
    }
    return true;
  }

  /** Points the file at the new chunk, wherever nobody has written meanwhile. */
  #commit(ino: number, pieces: readonly Extent[], blob: string): void {
    const { queue, extents, contents, uploads } = this.#deps;
    const file = this.#fileIfFree(ino);
    if (!file) return;
    queue.postpone(ino, 0);
    if (isScratch(blob) && file.expires === null) return;

    const size = totalLength(pieces);
    const rewritten: Extent[] = [];
    let blobOffset = 0;
    for (const piece of pieces) {
      const { offset, length } = piece;
      const [current] = extents.slice(ino, offset, endOf(piece));
      if (current && isSame(current, piece)) {
        rewritten.push({ offset, length, blob: { id: blob, size, offset: blobOffset } });
      }
      blobOffset += length;
    }
    if (rewritten.length === 0) return;

    uploads.take(blob, size);
    contents.relocate(file, rewritten);
  }

  /**
   * The file, unless it is gone or locked. A rename that has locked it may have a copy of its
   * extents.
   */
  #fileIfFree(ino: number): Entry | undefined {
    const { queue, entries, skeleton, locks } = this.#deps;
    const file = entries.byIno(ino);
    if (file?.parent === ARRIVING) return queue.postpone(ino, LOCKED_PAUSE_MS);
    const keys = file && skeleton.keysOf(file);
    if (!keys) return queue.drop(ino);
    return locks.isHeld(keys, "path") ? queue.postpone(ino, LOCKED_PAUSE_MS) : file;
  }

  async #read({ blob, length, data }: Extent): Promise<Uint8Array[]> {
    if (!blob) return [data];
    return Promise.all(
      [...spansOf(blob, length)].map(async (span) => {
        const sealed = await this.#deps.chunks.read(span, sealedRange(span));
        // The bytes are copied, so that a few of them do not keep whole blocks in memory.
        return (await unsealSpan(span, sealed)).slice();
      }),
    );
  }
}

/**
 * The bytes are held three times: as read, joined and sealed. Reads from a chunk come in whole
 * blocks.
 */
function memoryFor(pieces: readonly Extent[]): number {
  return 3 * totalLength(pieces) + pieces.filter(({ blob }) => blob).length * BLOCK_BYTES;
}

function isSame(a: Extent, b: Extent): boolean {
  if (a.offset !== b.offset || a.length !== b.length) return false;
  if (a.data && b.data) return equalBytes(a.data, b.data);
  return a.blob?.id === b.blob?.id && a.blob?.offset === b.blob?.offset;
}
