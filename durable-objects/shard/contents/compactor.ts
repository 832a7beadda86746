import { isScratch } from "../../../protocol/format/blob-ids.ts";
import { sealChunk } from "../../../protocol/format/chunks.ts";
import { type Extent, endOf } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { hasCode, messageOf } from "../../../protocol/model/errors.ts";
import { MiB, SECOND } from "../../../protocol/model/limits.ts";
import { bulkMemory, NoMemory, type Reservation } from "../../blobs/byte-budget.ts";
import type { ChunkStore } from "../../blobs/chunk-store.ts";
import { ExtentReader } from "../../blobs/extent-reader.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import type { Reporter } from "../../rpc/early-reply.ts";
import type { PathLocks } from "../locks/path-locks.ts";
import { ARRIVING, type Entries } from "../rows/entries.ts";
import type { Extents } from "../rows/extents.ts";
import type { Skeleton } from "../rows/skeleton.ts";
import { backlogToMove, planRewrites, type Rewrite, totalLength } from "./compaction-policy.ts";
import type { CompactionQueue } from "./compaction-queue.ts";
import type { FileContents } from "./file-contents.ts";
import { unchangedRuns } from "./unchanged-runs.ts";
import type { Uploads } from "./uploads.ts";

/** An object may await six calls to R2 at once. */
const FILES_AT_ONCE = 6;
const FETCHES_AT_ONCE = 4;
/** An alarm starts on no further file once it has used up any of these. */
const PER_ALARM = { files: 500, calls: 120, bytes: 16 * MiB };
/** A commit has to fit its chunk around each piece that is newer than its plan. */
const MAX_NEW_PIECES = 4096;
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
 * Rewrites parts of the queued files as new chunks: writes that are still in SQLite, regions in
 * many pieces, what is left in mostly dead chunks, and bytes in scratch that are no longer
 * ephemeral. A file's bytes and etag stay as they are. It holds no lock, and afterwards replaces
 * only the runs that nobody has changed meanwhile.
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
        queue.postpone(ino, FAILED_PAUSE_MS);
      } finally {
        left.busy.delete(ino);
      }
    }
  }

  /** Carries out one plan for a file, or takes it off the queue if it is in good shape. */
  async #compact(ino: number, left: Allowance, reserved?: Reservation): Promise<void> {
    const { queue, extents } = this.#deps;
    const file = this.#fileIfFree(ino);
    if (!file) return;
    const jobs = planRewrites(extents.overlapping(ino), file.expires !== null).map(jobFor);
    if (jobs.length === 0) return queue.drop(ino);
    const bytes = Math.max(...jobs.map(memoryFor));
    const room = reserved ?? bulkMemory.tryReserve(bytes);
    if (!room) return this.#compactInTurn(ino, left, bytes);
    for (const { reader, size } of jobs) {
      left.calls -= 1 + reader.fetches;
      left.bytes -= size;
    }
    try {
      for (const job of jobs) await this.#rewrite(file, job);
      // A file of one extent keeps its place, since the next look will only drop it.
      if (file.extents > 1) queue.sendToBack(ino);
    } catch (error) {
      if (!hasCode(error, "EIO")) throw error;
      await this.#giveUp(file, error);
    } finally {
      room.release();
    }
  }

  /** Waits for memory, and then starts again, since the file may have changed meanwhile. */
  async #compactInTurn(ino: number, left: Allowance, bytes: number): Promise<void> {
    const room = await bulkMemory.reserve(bytes, MEMORY_WAIT_MS);
    return this.#compact(ino, left, room).finally(room.release);
  }

  /**
   * A damaged chunk will not mend by itself, and trying for ever would keep the shard awake. The
   * backlog still moves, or the file's writers would wait for ever.
   */
  async #giveUp(file: Entry, damage: unknown): Promise<void> {
    const { ino } = file;
    const { queue, extents, report } = this.#deps;
    report(`compacting inode ${ino} failed`, messageOf(damage));
    const backlog = backlogToMove(extents.overlapping(ino));
    if (backlog.length === 0) return queue.drop(ino);
    await this.#rewrite(file, jobFor(backlog));
    queue.sendToBack(ino);
  }

  async #rewrite(planned: Entry, job: Job): Promise<void> {
    const { db, uploads, chunks } = this.#deps;
    const file = this.#fileIfAsPlanned(planned);
    if (!file) return;
    // The blob is registered before anything is put under it, so a crash leaves no stray chunk.
    const { slot } = this.#deps.skeleton.require(file.parent);
    const blob = db.transact(() => uploads.begin(slot, 1, file.expires !== null));
    try {
      const contents = await job.reader.readInto(new Uint8Array(job.size), chunks);
      await chunks.write({ blob, index: 0 }, await sealChunk({ blob, index: 0 }, contents));
      db.transact(() => this.#commit(planned, job, blob));
    } finally {
      db.transact(() => uploads.abandon(blob));
    }
  }

  /** Points the file at the new chunk, wherever nobody has written meanwhile. */
  #commit(planned: Entry, { stretches, size }: Job, blob: string): void {
    const { extents, contents, uploads } = this.#deps;
    const file = this.#fileIfAsPlanned(planned);
    if (!file) return;
    const { ino } = file;
    if (isScratch(blob) && file.expires === null) return;

    const rewritten: Extent[] = [];
    let at = 0;
    for (const stretch of stretches) {
      const [start, end] = [stretch.offset, Math.min(endOf(stretch), file.size)];
      for (const run of unchangedRuns(
        stretch.extents,
        extents.slice(ino, start, end),
        start,
        end,
      )) {
        rewritten.push({ ...run, blob: { id: blob, size, offset: at + run.offset - start } });
      }
      at += stretch.length;
    }
    if (rewritten.length === 0) return;

    uploads.take(blob, size);
    contents.relocate(file, rewritten);
  }

  /** The file, unless it has changed too much for a plan that was made for it. */
  #fileIfAsPlanned({ ino, extents }: Entry): Entry | undefined {
    const file = this.#fileIfFree(ino);
    // A file that has become small has no extents, and yet its bytes are not a hole.
    if (!file || file.extents === 0) return undefined;
    return file.extents <= extents + MAX_NEW_PIECES ? file : undefined;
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
}

/** One new chunk of `size` bytes, and the reads that fill it. */
interface Job {
  stretches: Rewrite;
  size: number;
  reader: ExtentReader;
}

function jobFor(stretches: Rewrite): Job {
  let size = 0;
  const placed = stretches.flatMap(({ offset, length, extents }) => {
    const shift = size - offset;
    size += length;
    return extents.map((extent) => ({ extent, at: extent.offset + shift }));
  });
  return { stretches, size, reader: new ExtentReader(placed, FETCHES_AT_ONCE) };
}

/** The bytes are held as they are read, and twice more: joined, and sealed. */
function memoryFor({ size, stretches, reader }: Job): number {
  const inline = stretches.flatMap(({ extents }) => extents.filter(({ data }) => data));
  return totalLength(inline) + reader.heldBytes + 2 * size;
}
