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
import { MiB, SECOND } from "../../../protocol/model/limits.ts";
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

/** An object may await six calls to R2 at once. */
const FILES_AT_ONCE = 6;
/** An alarm starts on no further file once it has used up any of these. */
const PER_ALARM = { files: 500, calls: 120, bytes: 16 * MiB };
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

/** What one alarm may still do, and the files that it is working on. */
type Allowance = typeof PER_ALARM & { busy: Set<number> };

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
    const left: Allowance = { ...PER_ALARM, busy: new Set() };
    const lanes = Array.from({ length: FILES_AT_ONCE }, () => this.#compactDueFiles(left));
    // No lane may outlive the alarm, even if another has failed.
    await Promise.allSettled(lanes);
    await Promise.all(lanes);
  }

  async #compactDueFiles(left: Allowance): Promise<void> {
    const { queue, report } = this.#deps;
    while (left.files > 0 && left.calls > 0 && left.bytes > 0) {
      const ino = queue.firstDue(left.busy);
      if (ino === undefined) return;
      left.files--;
      left.busy.add(ino);
      try {
        await this.#compact(ino, left);
      } catch (error) {
        // The next file would most likely fail in the same way.
        left.files = 0;
        if (error instanceof NoMemory) return queue.postpone(ino, NO_MEMORY_PAUSE_MS);
        report(`compacting inode ${ino} failed`, messageOf(error));
        // A damaged chunk will not mend by itself, and trying for ever would keep the shard awake.
        if (hasCode(error, "EIO")) queue.drop(ino);
        else queue.postpone(ino, FAILED_PAUSE_MS);
      } finally {
        left.busy.delete(ino);
      }
    }
  }

  /** Rewrites one chunk's worth of a file, or takes it off the queue if it is in good shape. */
  async #compact(ino: number, left: Allowance, reserved?: Reservation): Promise<void> {
    const { queue, extents } = this.#deps;
    const file = this.#fileIfFree(ino);
    if (!file) return;
    const pieces = piecesToRewrite(extents.overlapping(ino), file.expires !== null);
    if (pieces.length === 0) return queue.drop(ino);
    const bytes = memoryFor(pieces);
    const room = reserved ?? bulkMemory.tryReserve(bytes);
    if (!room) return this.#compactInTurn(ino, left, bytes);
    left.calls -= 1 + pieces.filter(({ blob }) => blob).length;
    left.bytes -= totalLength(pieces);
    await this.#rewrite(file, pieces).finally(room.release);
    // A file of one extent keeps its place, since the next look will only drop it.
    if (file.extents > 1) queue.sendToBack(ino);
  }

  /** Waits for memory, and then starts again, since the file may have changed meanwhile. */
  async #compactInTurn(ino: number, left: Allowance, bytes: number): Promise<void> {
    const room = await bulkMemory.reserve(bytes, MEMORY_WAIT_MS);
    return this.#compact(ino, left, room).finally(room.release);
  }

  async #rewrite(file: Entry, pieces: readonly Extent[]): Promise<void> {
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
  }

  /** Points the file at the new chunk, wherever nobody has written meanwhile. */
  #commit(ino: number, pieces: readonly Extent[], blob: string): void {
    const { extents, contents, uploads } = this.#deps;
    const file = this.#fileIfFree(ino);
    if (!file) return;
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
