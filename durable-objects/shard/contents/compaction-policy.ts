/**
 * Decides which parts of a file are worth rewriting as new chunks. It does no I/O.
 *
 * A file is kept like a log-structured store. Small writes gather in SQLite, and go to R2 together
 * in one chunk, wherever in the file they belong. A region of the file is made one piece again only
 * when the small writes in it pay for that, which bounds the write amplification. Two things
 * override that thrift: too many pieces, and more dead bytes in the file's chunks than live ones.
 */

import { isScratch } from "../../../protocol/format/blob-ids.ts";
import { CHUNK_BYTES, chunkCount, chunkLength } from "../../../protocol/format/chunks.ts";
import { clip, type Extent, endOf, type Run } from "../../../protocol/format/extents.ts";
import { KiB, LIMITS } from "../../../protocol/model/limits.ts";

/** A run of the file, and the extents that lie in it. The rest of it is holes. */
export interface Stretch extends Run {
  extents: Extent[];
}

/** The stretches that make up one new chunk, in file order. */
export type Rewrite = Stretch[];

/** A smaller backlog stays in SQLite: a put to R2 would cost more than it saves. */
const MIN_BACKLOG = 256 * KiB;
const REGION_BYTES = CHUNK_BYTES;
/** Each byte of a small write pays for rewriting this many. */
const REWRITTEN_PER_BYTE = 7;
/** A piece costs a row however short it is, so it pays for at least this many bytes. */
const MIN_PIECE_BYTES = 4 * KiB;
/** A chunk that holds this much of a region is worth a read of its own. */
const LARGE_SHARE_BYTES = REGION_BYTES / 8;
const PIECES_TO_MERGE = 8;
/** Appends alone stay below this, so a region that they fill is merged once, when it is full. */
const PIECES_TO_MERGE_AT_END = 32;
/** From here on, regions are merged whatever it costs. */
const TOO_MANY_PIECES = LIMITS.extentsPerFile / 2;
const REGIONS_PER_PLAN = 3;
const PIECES_PER_REWRITE = 1024;

/**
 * What to rewrite next. No byte is in two of the rewrites. With none, the file is in good shape.
 */
export function planRewrites(extents: readonly Extent[], isEphemeral: boolean): Rewrite[] {
  const scratch = isEphemeral ? [] : extents.filter(({ blob }) => blob && isScratch(blob.id));
  if (scratch.length > 0) return [upToOneChunk(scratch.map(firstChunkOf))];

  const regions = regionsToMerge(extents);
  const isElsewhere = (piece: Run) =>
    regions.every((region) => endOf(piece) <= region.offset || piece.offset >= endOf(region));
  return [
    ...regions.map((region) => [region]),
    backlogToMove(extents, isElsewhere),
    upToOneChunk(remnants(extents).filter(isElsewhere)),
  ].filter((rewrite) => rewrite.length > 0);
}

/** The rewrite that takes inline extents to R2, if that is due. It needs no chunk to be read. */
export function backlogToMove(
  extents: readonly Extent[],
  isWanted: (piece: Run) => boolean = () => true,
): Rewrite {
  const inline = extents.filter((extent) => extent.data && isWanted(extent));
  const isDue = isLongBacklog(totalLength(inline), extents.length) || wasWrittenWhole(extents);
  return isDue ? upToOneChunk(inline) : [];
}

/**
 * A file in many pieces gathers more before a put, so that its small writes end up in few chunks
 * and a reader needs few fetches. Half of the limit is left for the writes that come meanwhile.
 */
export function isLongBacklog(bytes: number, extents: number): boolean {
  return bytes >= Math.min(Math.max(MIN_BACKLOG, extents * KiB), LIMITS.backlogBytes / 2);
}

/** Planning reads every extent, so the more a file has, the more new ones it takes to plan again. */
export function hasGainedManyPieces(before: number, after: number): boolean {
  if (after <= before) return false;
  const step = Math.max(PIECES_TO_MERGE, 2 ** Math.floor(Math.log2(after)) / 8);
  return Math.floor(after / step) > Math.floor(before / step);
}

export function totalLength(runs: readonly Run[]): number {
  return runs.reduce((sum, { length }) => sum + length, 0);
}

/** Whether the file begins with more inline bytes than a small file has. */
function wasWrittenWhole(extents: readonly Extent[]): boolean {
  const firstInBlob = extents.findIndex(({ blob }) => blob);
  const head = firstInBlob < 0 ? extents : extents.slice(0, firstInBlob);
  return totalLength(head) > LIMITS.inlineFileBytes;
}

function firstChunkOf(extent: Extent): Extent {
  const { offset, blob } = extent;
  return clip(extent, offset, offset + CHUNK_BYTES - ((blob?.offset ?? 0) % CHUNK_BYTES));
}

/** The first of the pieces, as many as fit. */
function upToOneChunk(pieces: readonly Extent[]): Rewrite {
  let room = CHUNK_BYTES;
  return pieces
    .slice(0, PIECES_PER_REWRITE)
    .filter(({ length }) => {
      room -= length;
      return room >= 0;
    })
    .sort((a, b) => a.offset - b.offset)
    .map((piece) => ({ offset: piece.offset, length: piece.length, extents: [piece] }));
}

/** The regions that are due, of which those come first that rid the file of the most pieces. */
function regionsToMerge(extents: readonly Extent[]): Stretch[] {
  const last = extents.at(-1);
  const regionAtEnd = Math.floor((last ? endOf(last) : 0) / REGION_BYTES);
  const due: { region: Stretch; saved: number }[] = [];
  for (const [index, touching] of byRegion(extents)) {
    const [start, end] = [index * REGION_BYTES, (index + 1) * REGION_BYTES];
    const taken = touching.slice(0, PIECES_PER_REWRITE);
    // An extent that reaches into another region leaves a piece there.
    const saved = taken.filter((it) => it.offset >= start && endOf(it) <= end).length - 1;
    if (saved <= 0) continue;
    const region = stretchOver(taken.map((extent) => clip(extent, start, end)));
    const enough = index === regionAtEnd ? PIECES_TO_MERGE_AT_END : PIECES_TO_MERGE;
    const isWorthIt = countPieces(taken) >= enough && isPaidFor(region);
    if (isWorthIt || extents.length >= TOO_MANY_PIECES) due.push({ region, saved });
  }
  due.sort((a, b) => b.saved - a.saved);
  return due.slice(0, REGIONS_PER_PLAN).map(({ region }) => region);
}

/** The extents that begin or end in each region. A region inside one extent needs no merging. */
function byRegion(extents: readonly Extent[]): Map<number, Extent[]> {
  const regions = new Map<number, Extent[]>();
  for (const extent of extents) {
    const first = Math.floor(extent.offset / REGION_BYTES);
    const last = Math.floor((endOf(extent) - 1) / REGION_BYTES);
    addTo(regions, first, extent);
    if (last !== first) addTo(regions, last, extent);
  }
  return regions;
}

/** Inline extents that follow each other count once, since they will be one piece in R2. */
function countPieces(extents: readonly Extent[]): number {
  const continues = ({ data, offset }: Extent, previous: Extent | undefined) =>
    data && previous?.data && endOf(previous) === offset;
  return extents.filter((extent, index) => !continues(extent, extents[index - 1])).length;
}

function stretchOver(extents: Extent[]): Stretch {
  const offset = Math.min(...extents.map((extent) => extent.offset));
  return { offset, length: Math.max(...extents.map(endOf)) - offset, extents };
}

/**
 * Only inline pieces pay, and those of chunks that hold little of the region. After a merge one
 * chunk holds all of it, so no write pays twice.
 */
function isPaidFor({ length, extents }: Stretch): boolean {
  const shares = [...byChunk(extents).values()].map(({ pieces }) => pieces);
  shares.sort((a, b) => totalLength(b) - totalLength(a));
  const minor = shares.slice(1).filter((pieces) => totalLength(pieces) < LARGE_SHARE_BYTES);
  const paying = [...extents.filter(({ data }) => data), ...minor.flat()];
  const paid = paying.reduce((sum, piece) => sum + Math.max(piece.length, MIN_PIECE_BYTES), 0);
  return paid * REWRITTEN_PER_BYTE >= length;
}

/**
 * What is left in chunks that have mostly been overwritten or cut off, the emptiest first. They
 * are left alone until half of what the file stores is dead, since most empty by themselves.
 */
function remnants(extents: readonly Extent[]): Extent[] {
  const chunks = [...byChunk(extents).values()].map(({ bytes, pieces }) => {
    const used = totalLength(pieces);
    return { pieces, dead: bytes - used, usedShare: used / bytes };
  });
  const deadBytes = chunks.reduce((sum, { dead }) => sum + dead, 0);
  if (deadBytes <= totalLength(extents.filter(({ blob }) => blob))) return [];
  return chunks
    .filter(({ usedShare }) => usedShare < 1 / 2)
    .sort((a, b) => a.usedShare - b.usedShare)
    .flatMap(({ pieces }) => pieces);
}

/** The pieces in each chunk that an extent begins or ends in. Any other chunk is used whole. */
function byChunk(extents: readonly Extent[]) {
  const chunks = new Map<string, { bytes: number; pieces: Extent[] }>();
  for (const extent of extents) {
    if (!extent.blob) continue;
    const { id, size, offset } = extent.blob;
    const ends = [Math.floor(offset / CHUNK_BYTES), chunkCount(offset + extent.length) - 1];
    for (const index of new Set(ends)) {
      const start = extent.offset - offset + index * CHUNK_BYTES;
      const chunk = chunks.get(`${id}/${index}`) ?? { bytes: chunkLength(size, index), pieces: [] };
      chunk.pieces.push(clip(extent, start, start + CHUNK_BYTES));
      chunks.set(`${id}/${index}`, chunk);
    }
  }
  return chunks;
}

function addTo(groups: Map<number, Extent[]>, key: number, extent: Extent): void {
  const group = groups.get(key);
  if (group) group.push(extent);
  else groups.set(key, [extent]);
}
