import { CHUNK_BYTES, chunkCount, chunkLength } from "../../../protocol/format/chunks.ts";
import { type BlobExtent, clip, type Extent, endOf } from "../../../protocol/format/extents.ts";
import type { Entry } from "../../../protocol/format/inode.ts";
import { type Bytes, concatBytes, NO_BYTES } from "../../../protocol/model/bytes.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { Store } from "../wiring.ts";
import { BACKLOG_TO_COMPACT, FRAGMENTS_TO_MERGE, isMostlyUnused } from "./compaction-policy.ts";

export type Contents = Pick<Entry, "size" | "extents" | "backlog" | "data">;

/** Changes one file's bytes inside a transaction. `finish` gives what its entry must now say. */
export class ExtentEditor {
  readonly #store: Store;
  readonly #before: Entry;
  #size: number;
  #extents: number;
  #backlog: number;
  #data: Bytes;
  #leftWaste = false;

  constructor(store: Store, entry: Entry) {
    this.#store = store;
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
    this.#punch(extent.offset, end);
    this.#insert(this.#joinedToPrevious(extent));
  }

  truncate(size: number): void {
    if (size === 0 && this.#extents > 0) {
      this.#store.garbage.addFile(this.#before.ino);
      this.#store.extents.clear(this.#before.ino);
      this.#extents = 0;
      this.#backlog = 0;
    }
    this.#punch(size, this.#size);
    if (size < this.#data.length) this.#data = this.#data.slice(0, size);
    this.#size = size;
  }

  finish(): Contents {
    const groups = (extents: number) => Math.floor(extents / FRAGMENTS_TO_MERGE);
    const fragmented = groups(this.#extents) > groups(this.#before.extents);
    if (fragmented || this.#leftWaste || this.#backlog >= BACKLOG_TO_COMPACT) {
      this.#store.compactions.request(this.#before.ino);
    }
    return { size: this.#size, extents: this.#extents, backlog: this.#backlog, data: this.#data };
  }

  /** Makes `[start, end)` a hole. */
  #punch(start: number, end: number): void {
    if (this.#extents === 0) return;
    for (const extent of this.#store.extents.overlapping(this.#before.ino, start, end)) {
      this.#delete(extent);
      if (extent.offset < start) this.#insert(clip(extent, extent.offset, start));
      if (endOf(extent) > end) this.#insert(clip(extent, end, endOf(extent)));
      if (extent.blob) this.#release(clip(extent, start, end));
    }
  }

  /** Only the first and the last chunk of a piece can be shared with what is left of the file. */
  #release({ blob, length }: BlobExtent): void {
    const stillUsed = (index: number) => {
      const used = this.#store.extents.bytesUsed({ blob: blob.id, index });
      if (used > 0 && isMostlyUnused(used, chunkLength(blob.size, index))) this.#leftWaste = true;
      return used > 0;
    };
    let first = Math.floor(blob.offset / CHUNK_BYTES);
    let last = chunkCount(blob.offset + length);
    if (stillUsed(first)) first++;
    if (first < last && stillUsed(last - 1)) last--;
    this.#store.garbage.add(blob.id, first, last);
  }

  /** Keeps a stream of small appends, or the pieces of one blob, from taking a row each. */
  #joinedToPrevious(extent: Extent): Extent {
    if (this.#extents === 0) return extent;
    const { ino } = this.#before;
    const [previous] = this.#store.extents.overlapping(ino, extent.offset - 1, extent.offset);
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
    this.#store.extents.insert(this.#before.ino, extent);
    this.#extents++;
    if (extent.data) this.#backlog += extent.length;
  }

  #delete(extent: Extent): void {
    this.#store.extents.delete(this.#before.ino, extent.offset);
    this.#extents--;
    if (extent.data) this.#backlog -= extent.length;
  }
}

export function requireFewExtents(before: number, after: number): void {
  if (after <= Math.max(before, LIMITS.extentsPerFile)) return;
  const advice = "copying it makes it one piece again";
  throw new FsError("EFBIG", `a file has at most ${LIMITS.extentsPerFile} pieces; ${advice}`);
}

export function requireShortBacklog(bytes: number): void {
  if (bytes <= LIMITS.backlogBytes) return;
  throw new EarlyReply(busy("the file's earlier writes are still moving to R2"));
}
