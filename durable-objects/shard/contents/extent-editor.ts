import { type BlobExtent, clip, type Extent, endOf } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { type Bytes, concatBytes, NO_BYTES } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { Extents } from "../rows/extents.ts";
import { hasGainedManyPieces, isLongBacklog } from "./compaction-policy.ts";
import type { CompactionQueue } from "./compaction-queue.ts";
import type { Garbage } from "./garbage.ts";

export type Contents = Pick<Entry, "size" | "extents" | "backlog" | "data">;

export interface ExtentEditorDeps {
  extents: Extents;
  garbage: Pick<Garbage, "freeFile" | "freePieces">;
  compactions: Pick<CompactionQueue, "request" | "requestLater">;
}

/**
 * Changes one file's bytes inside a transaction, and frees the chunks that it lets go of. A small
 * file has its bytes in its entry's `data`, and any other in extents, but none has both.
 */
export class ExtentEditor {
  readonly #deps: ExtentEditorDeps;
  readonly #before: Entry;
  #size: number;
  #extents: number;
  #backlog: number;
  #data: Bytes;
  #mayWaste = false;
  #isReplaced = false;

  constructor(deps: ExtentEditorDeps, entry: Entry) {
    this.#deps = deps;
    this.#before = entry;
    this.#size = entry.size;
    this.#extents = entry.extents;
    this.#backlog = entry.backlog;
    this.#data = entry.data;
  }

  write(extent: Extent): void {
    if (extent.length === 0) return;
    const end = endOf(extent);
    this.#size = Math.max(this.#size, end);
    if (this.#extents === 0 && extent.data && end <= LIMITS.inlineFileBytes) {
      const data = new Uint8Array(Math.max(this.#data.length, end));
      data.set(this.#data);
      data.set(extent.data, extent.offset);
      this.#data = data;
      return;
    }
    if (this.#data.length > 0) {
      this.#insert({ offset: 0, length: this.#data.length, data: this.#data });
      this.#data = NO_BYTES;
    }
    const mayWaste = this.#punch(extent.offset, end);
    // What inline writes leave dead is looked at with their backlog, which is as large.
    if (extent.blob) this.#mayWaste ||= mayWaste;
    this.#insert(this.#joinedToPrevious(extent));
  }

  truncate(size: number): void {
    this.#isReplaced ||= size === 0;
    if (size === 0 && this.#extents > 0) {
      this.#deps.garbage.freeFile(this.#before.ino);
      this.#deps.extents.clear(this.#before.ino);
      this.#extents = 0;
      this.#backlog = 0;
    }
    if (this.#punch(size, this.#size)) this.#mayWaste = true;
    if (size < this.#data.length) this.#data = this.#data.slice(0, size);
    this.#size = size;
  }

  /**
   * Gives what the file's entry has to say now, and queues the file for compaction if it needs
   * that.
   */
  finish(): Contents {
    const isInOnePlace = this.#extents === 0 ? this.#backlog === 0 : this.#data.length === 0;
    invariant(isInOnePlace, "a file's bytes are in its entry or in its extents");
    invariant(this.#extents >= 0 && this.#backlog >= 0, "an entry counts its extents rightly");
    const fragmented = hasGainedManyPieces(this.#before.extents, this.#extents);
    if (this.#isReplaced && awaitsR2(this.#backlog)) {
      this.#deps.compactions.requestLater(this.#before.ino);
    } else if (fragmented || this.#mayWaste || isLongBacklog(this.#backlog, this.#extents)) {
      this.#deps.compactions.request(this.#before.ino);
    }
    return { size: this.#size, extents: this.#extents, backlog: this.#backlog, data: this.#data };
  }

  /** Makes `[start, end)` a hole, and says whether chunks may be left with many dead bytes. */
  #punch(start: number, end: number): boolean {
    if (this.#extents === 0) return false;
    const freed: BlobExtent[] = [];
    for (const extent of this.#deps.extents.overlapping(this.#before.ino, start, end)) {
      this.#delete(extent);
      if (extent.offset < start) this.#insert(clip(extent, extent.offset, start));
      if (endOf(extent) > end) this.#insert(clip(extent, end, endOf(extent)));
      if (extent.blob) freed.push(clip(extent, start, end));
    }
    this.#deps.garbage.freePieces(freed);
    return freed.length > 0 && this.#extents > 0;
  }

  /** Keeps a stream of small appends, or the pieces of one blob, from taking a row each. */
  #joinedToPrevious(extent: Extent): Extent {
    if (this.#extents === 0) return extent;
    const { ino } = this.#before;
    const [previous] = this.#deps.extents.overlapping(ino, extent.offset - 1, extent.offset);
    if (!previous) return extent;

    const joined = { offset: previous.offset, length: previous.length + extent.length };
    if (previous.data && extent.data && joined.length <= LIMITS.inlineFileBytes) {
      this.#delete(previous);
      return { ...joined, data: concatBytes([previous.data, extent.data]) };
    }
    const { blob } = previous;
    if (
      blob &&
      blob.id === extent.blob?.id &&
      blob.offset + previous.length === extent.blob.offset
    ) {
      this.#delete(previous);
      return { ...joined, blob };
    }
    return extent;
  }

  #insert(extent: Extent): void {
    this.#deps.extents.insert(this.#before.ino, extent);
    this.#extents++;
    if (extent.data) this.#backlog += extent.length;
  }

  #delete(extent: Extent): void {
    this.#deps.extents.delete(this.#before.ino, extent.offset);
    this.#extents--;
    if (extent.data) this.#backlog -= extent.length;
  }
}

/** Whether a whole file of this size commits in its shard, and moves to R2 afterwards. */
export function awaitsR2(size: number): boolean {
  return size > LIMITS.inlineFileBytes && size <= LIMITS.inlineWriteBytes;
}

export function requireFewExtents(before: number, after: number): void {
  if (after <= Math.max(before, LIMITS.extentsPerFile)) return;
  const advice = "copying it makes it one piece again";
  throw new FsError("EFBIG", `a file has at most ${LIMITS.extentsPerFile} pieces; ${advice}`);
}

/**
 * A file's backlog is the bytes of its extents that are still in SQLite. Writers wait for a long
 * one.
 */
export function requireShortBacklog(bytes: number): void {
  if (bytes <= LIMITS.backlogBytes) return;
  throw new EarlyReply(busy("the file's earlier writes are still moving to R2"));
}

/** Writers also wait for a compactor that is behind, so that they do not run into the limit. */
export function requireMergesToKeepUp(file: Entry, queue: Pick<CompactionQueue, "has">): void {
  if (file.extents < (LIMITS.extentsPerFile * 5) / 8 || !queue.has(file.ino)) return;
  throw new EarlyReply(busy("the file's pieces are still being merged"));
}
