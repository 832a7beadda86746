/**
 * Extents, which say where each run of a file's bytes is: inline in the shard, or in a blob. A
 * file's extents never overlap, and what none covers is a hole.
 */
import type { Bytes } from "../model/bytes.ts";
import type { BlobRef } from "./chunks.ts";

export interface Run {
  offset: number;
  length: number;
}
export type InlineExtent = Run & { data: Bytes; blob?: undefined };
export type BlobExtent = Run & { blob: BlobRef; data?: undefined };
/** It is passed between objects when a file moves across shards, so its fields never change. */
export type Extent = InlineExtent | BlobExtent;

export function endOf({ offset, length }: Run): number {
  return offset + length;
}

/** The part of an extent that lies in `[start, end)` of its file. */
export function clip<Kind extends Extent>(extent: Kind, start: number, end: number): Kind {
  const offset = Math.max(extent.offset, start);
  const length = Math.max(0, Math.min(endOf(extent), end) - offset);
  const skipped = offset - extent.offset;
  const { blob, data } = extent;
  return blob
    ? { ...extent, offset, length, blob: { ...blob, offset: blob.offset + skipped } }
    : { ...extent, offset, length, data: data.subarray(skipped, skipped + length) };
}
