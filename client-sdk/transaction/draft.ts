/**
 * A draft is the list of a transaction's uncommitted edits to one file. The commit applies the same
 * edits in the same order.
 */
import { clip, type Extent, endOf } from "../../protocol/format/extents.ts";
import { concatBytes } from "../../protocol/model/bytes.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Revision } from "../../protocol/wire/transactions.ts";

export class Draft {
  /** An extent is a write, and a number is a size to truncate to. */
  edits: (Extent | number)[] = [];
  attributes: Omit<Revision, "edits"> = {};
  inlineBytes = 0;

  /** Whether nothing is left of the bytes on the server. */
  get isReplaced(): boolean {
    return this.edits[0] === 0;
  }

  truncate(size: number): void {
    if (size === 0) [this.edits, this.inlineBytes] = [[], 0];
    this.edits.push(size);
    this.attributes.mtime = undefined;
  }

  write(extent: Extent): void {
    const last = this.edits.at(-1);
    const previous = typeof last === "object" && endOf(last) === extent.offset ? last : undefined;
    const length = (previous?.length ?? 0) + extent.length;
    if (previous?.data && extent.data && length <= LIMITS.inlineFileBytes) {
      const data = concatBytes([previous.data, extent.data]);
      this.edits.splice(-1, 1, { offset: previous.offset, length, data });
    } else {
      this.edits.push(extent);
    }
    this.inlineBytes += extent.data?.length ?? 0;
    this.attributes.mtime = undefined;
  }

  /** The file's extents, given those that it had. */
  applyTo(base: readonly Extent[]): Extent[] {
    const extents = [...base];
    for (const edit of this.edits) {
      const isWrite = typeof edit !== "number";
      const [start, end] = isWrite ? [edit.offset, endOf(edit)] : [edit, Infinity];
      const first = countWhile(extents, (extent) => endOf(extent) <= start);
      const last = countWhile(extents, (extent) => extent.offset < end);
      const hit = extents.slice(first, last);
      const after = isWrite ? [edit, ...cut(hit, end, Infinity)] : [];
      extents.splice(first, hit.length, ...cut(hit, 0, start), ...after);
    }
    return extents;
  }
}

export function cut(extents: readonly Extent[], start: number, end: number): Extent[] {
  return extents
    .filter((extent) => start < endOf(extent) && extent.offset < end && start < end)
    .map((extent) => clip(extent, start, end));
}

/** Counts the leading extents that pass, by bisection. All that pass have to come first. */
function countWhile(extents: readonly Extent[], passes: (extent: Extent) => boolean): number {
  let [low, high] = [0, extents.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (passes(extents[middle] as Extent)) low = middle + 1;
    else high = middle;
  }
  return low;
}
