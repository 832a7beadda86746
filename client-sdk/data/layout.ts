/**
 * A layout says where the bytes of one version of a file are: in the shard's reply, in chunks, or
 * in holes. This module fetches a layout, and cuts a range into pieces that cover it exactly.
 */
import { type ChunkSpan, spansOf } from "../../protocol/format/chunks.ts";
import type { Extent } from "../../protocol/format/extents.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { MiB } from "../../protocol/model/limits.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import type { Outcome, PathOrInode, Router } from "../routing/router.ts";

/** `origin` is the offset in the file at which the layout starts. `data` holds its inline bytes. */
export interface Layout extends Result<"read"> {
  stat: Stat;
  origin: number;
  data: Bytes;
}

/** Bytes that came with the layout, a number of zeros, or a part of a chunk. */
export type Piece = Bytes | number | ChunkSpan;

const HOLE_PIECE_BYTES = MiB;

export async function fetchLayout(
  router: Router,
  at: PathOrInode,
  start: number | undefined,
  end: number | undefined,
  signal: AbortSignal | undefined,
  purpose?: "follow",
): Promise<Layout> {
  return layoutOf(await router.call("read", at, { start, end, purpose }, { signal }), start);
}

export function layoutOf({ value, data }: Outcome<"read">, origin = 0): Layout {
  const { stat, extents, live } = value;
  const inline = extents?.reduce((sum, { blob, length }) => sum + (blob ? 0 : length), 0);
  if (!stat || (inline ?? data.length) !== data.length) {
    throw new FsError("EPROTO", "a file's layout does not match its data");
  }
  return { stat, extents, live, data, origin };
}

/** A whole file's extents, each inline one with its own bytes. */
export function extentsOf(extents: Layout["extents"], data: Bytes): Extent[] {
  let taken = 0;
  return (extents ?? [{ offset: 0, length: data.length }]).map(({ offset, length, blob }) => {
    if (blob) return { offset, length, blob };
    taken += length;
    return { offset, length, data: data.subarray(taken - length, taken) };
  });
}

/** The pieces that make up `[start, end)`, in order. */
export function* piecesOf(layout: Layout, start: number, end: number): Generator<Piece> {
  const { origin, data, extents = [{ offset: origin, length: data.length }] } = layout;
  let position = start;
  let dataOffset = 0;
  for (const { offset, length, blob } of extents) {
    const from = Math.max(position, offset) - offset;
    const to = Math.min(end - offset, length);
    if (from < to) {
      yield* hole(offset - position);
      if (blob) yield* spansOf({ ...blob, offset: blob.offset + from }, to - from);
      else yield data.subarray(dataOffset + from, dataOffset + to);
      position = offset + to;
    }
    if (!blob) dataOffset += length;
  }
  yield* hole(end - position);
}

function* hole(length: number): Generator<number> {
  for (let left = length; left > 0; left -= HOLE_PIECE_BYTES)
    yield Math.min(left, HOLE_PIECE_BYTES);
}
