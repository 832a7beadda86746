import { clip, type Extent, endOf, type Run } from "../../../protocol/format/extents.ts";
import { equalBytes } from "../../../protocol/model/bytes.ts";

/**
 * The runs of `[start, end)` in which two versions of a file have the same bytes in the same place,
 * or both have a hole. Each list is in order, and has no extent that ends before `start`.
 */
export function unchangedRuns(
  before: readonly Extent[],
  after: readonly Extent[],
  start: number,
  end: number,
): Run[] {
  const runs: Run[] = [];
  for (let at = start, i = 0, j = 0; at < end; ) {
    const [old, now] = [before[i], after[j]];
    const to = Math.min(nextBorder(old, at), nextBorder(now, at), end);
    if (isSame(partOf(old, at, to), partOf(now, at, to))) {
      const last = runs.at(-1);
      if (last && endOf(last) === at) last.length += to - at;
      else runs.push({ offset: at, length: to - at });
    }
    if (old && endOf(old) === to) i++;
    if (now && endOf(now) === to) j++;
    at = to;
  }
  return runs;
}

function nextBorder(extent: Extent | undefined, at: number): number {
  if (!extent) return Infinity;
  return extent.offset > at ? extent.offset : endOf(extent);
}

function partOf(extent: Extent | undefined, start: number, end: number): Extent | undefined {
  return extent && extent.offset <= start ? clip(extent, start, end) : undefined;
}

function isSame(a: Extent | undefined, b: Extent | undefined): boolean {
  if (!a || !b) return a === b;
  if (a.data && b.data) return equalBytes(a.data, b.data);
  return a.blob?.id === b.blob?.id && a.blob?.offset === b.blob?.offset;
}
