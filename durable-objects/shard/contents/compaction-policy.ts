/** Decides which parts of a file are worth rewriting as one new chunk. It does no I/O. */

import { isScratch } from "../../../protocol/format/blob-ids.ts";
import { CHUNK_BYTES, chunkCount, chunkLength } from "../../../protocol/format/chunks.ts";
import { clip, type Extent, endOf } from "../../../protocol/format/extents.ts";
import { KiB, LIMITS } from "../../../protocol/model/limits.ts";

/** A smaller backlog stays in SQLite: a put to R2 would cost more than it saves. */
export const BACKLOG_TO_COMPACT = 256 * KiB;
/** Merging fewer at a time would rewrite the tail of a growing file too often. */
export const FRAGMENTS_TO_MERGE = 8;
const MAX_R2_READS = 64;
const MAX_INLINE_PIECES = 1024;

export function isMostlyUnused(usedBytes: number, chunkBytes: number): boolean {
  return usedBytes * 2 < chunkBytes;
}

/**
 * The pieces to rewrite next, in file order and at most one chunk. With none, the file is in good
 * shape.
 */
export function piecesToRewrite(extents: readonly Extent[], isEphemeral: boolean): Extent[] {
  const scratch = isEphemeral ? [] : extents.filter(({ blob }) => blob && isScratch(blob.id));
  if (scratch.length > 0) return upToOneChunk(scratch.map(firstChunkOf), MAX_R2_READS);
  const inline = extents.filter((extent) => extent.data);
  if (totalLength(inline) >= BACKLOG_TO_COMPACT || wasWrittenWhole(extents)) {
    return upToOneChunk(inline, MAX_INLINE_PIECES);
  }
  const fragments = firstRunOfFragments(extents);
  if (fragments.length > 0) return fragments;
  return upToOneChunk(remnants(extents), MAX_R2_READS);
}

export function totalLength(extents: readonly Extent[]): number {
  return extents.reduce((sum, { length }) => sum + length, 0);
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

function upToOneChunk(pieces: readonly Extent[], maxPieces: number): Extent[] {
  let room = CHUNK_BYTES;
  return pieces.slice(0, maxPieces).filter(({ length }) => {
    room -= length;
    return room >= 0;
  });
}

/** Extents that follow each other without a hole, and would be one if they shared a chunk. */
function firstRunOfFragments(extents: readonly Extent[]): Extent[] {
  let run: Extent[] = [];
  for (const extent of extents) {
    const previous = run.at(-1);
    const follows = previous !== undefined && endOf(previous) === extent.offset;
    const fits = totalLength(run) + extent.length <= CHUNK_BYTES && run.length < MAX_R2_READS;
    if (!(follows && fits) && run.length >= FRAGMENTS_TO_MERGE) return run;
    run = follows ? [...run, extent] : [extent];
    while (totalLength(run) > CHUNK_BYTES) run.shift();
  }
  return run.length >= FRAGMENTS_TO_MERGE ? run : [];
}

/** What is left in chunks that have mostly been overwritten or cut off. */
function remnants(extents: readonly Extent[]): Extent[] {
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
  return [...chunks.values()]
    .filter(({ bytes, pieces }) => isMostlyUnused(totalLength(pieces), bytes))
    .flatMap(({ pieces }) => pieces)
    .sort((a, b) => a.offset - b.offset);
}
