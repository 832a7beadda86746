/**
 * The stored form of bulk data. A blob is cut into chunks, one R2 object each, and a chunk into
 * blocks. Each block is followed by its seal: the SHA-256 of its bytes, its blob's id and its
 * position. So any range can be checked without the rest of its chunk, and a block that is intact
 * but in the wrong place fails too.
 */
import { type Bytes, equalBytes, sha256, toUtf8 } from "../model/bytes.ts";
import { FsError } from "../model/errors.ts";
import { KiB, MiB } from "../model/limits.ts";

export const CHUNK_BYTES = 4 * MiB;
export const BLOCK_BYTES = 128 * KiB;
const SEAL_BYTES = 32;
const STRIDE = BLOCK_BYTES + SEAL_BYTES;

/**
 * A position in a blob, which is the immutable run of chunks that one upload made. It is on the
 * wire and is passed between objects, so its fields never change.
 */
export interface BlobRef {
  id: string;
  size: number;
  offset: number;
  /** A signature that lets the caller's access token read the blob. */
  pass?: string | undefined;
}

/** One chunk of a blob. It is passed to scratch objects, so its fields never change. */
export interface ChunkId {
  blob: string;
  index: number;
  /** The blob's pass, as in `BlobRef`. */
  pass?: string | undefined;
}

/** It is passed to scratch objects, so its fields never change. */
export interface ByteRange {
  offset: number;
  length: number;
}

/** A range of the contents of one chunk, which holds `chunkLength` bytes in all. */
export interface ChunkSpan extends ChunkId, ByteRange {
  chunkLength: number;
}

export function chunkCount(blobSize: number): number {
  return Math.ceil(blobSize / CHUNK_BYTES);
}

export function chunkLength(blobSize: number, index: number): number {
  return Math.min(CHUNK_BYTES, blobSize - index * CHUNK_BYTES);
}

export function sealedLength(length: number): number {
  return length + Math.ceil(length / BLOCK_BYTES) * SEAL_BYTES;
}

/** Cuts `length` bytes of a blob at its chunks' borders. */
export function* spansOf(blob: BlobRef, length: number): Generator<ChunkSpan> {
  const end = blob.offset + length;
  for (let position = blob.offset; position < end; ) {
    const index = Math.floor(position / CHUNK_BYTES);
    const offset = position % CHUNK_BYTES;
    const taken = Math.min(CHUNK_BYTES - offset, end - position);
    yield {
      blob: blob.id,
      pass: blob.pass,
      index,
      offset,
      length: taken,
      chunkLength: chunkLength(blob.size, index),
    };
    position += taken;
  }
}

export function requireInside(span: ChunkSpan): ChunkSpan {
  if (span.offset + span.length <= span.chunkLength) return span;
  throw new FsError("EIO", `a layout points past the end of chunk ${span.blob}/${span.index}`);
}

export async function sealChunk(
  chunk: ChunkId,
  contents: Uint8Array,
  firstBlock = 0,
): Promise<Bytes> {
  const sealed = new Uint8Array(sealedLength(contents.length));
  await eachBlock(sealed, async (block, number) => {
    block.set(contents.subarray(number * BLOCK_BYTES, (number + 1) * BLOCK_BYTES));
    block.set(await sealOf(block, chunk, firstBlock + number), block.length - SEAL_BYTES);
  });
  return sealed;
}

/** The part of the R2 object that has to be fetched to read a span: whole blocks. */
export function sealedRange(span: ChunkSpan): ByteRange {
  const offset = Math.floor(span.offset / BLOCK_BYTES) * STRIDE;
  const end = Math.ceil((span.offset + span.length) / BLOCK_BYTES) * STRIDE;
  return { offset, length: Math.min(end, sealedLength(span.chunkLength)) - offset };
}

/** The inverse of `sealedRange`: the bytes of the blob that a range of a stored chunk holds. */
export function unsealedRange({ index }: ChunkId, { offset, length }: ByteRange) {
  const firstBlock = offset / STRIDE;
  const bytes = length - Math.ceil(length / STRIDE) * SEAL_BYTES;
  if (!Number.isInteger(firstBlock) || bytes <= 0)
    throw new FsError("EINVAL", "a range is whole blocks");
  return { firstBlock, offset: index * CHUNK_BYTES + firstBlock * BLOCK_BYTES, length: bytes };
}

/** Checks what was fetched for a span and returns the span's bytes. Reuses `sealed`'s memory. */
export async function unsealSpan(span: ChunkSpan, sealed: Bytes): Promise<Bytes> {
  const corrupt = () => new FsError("EIO", `chunk ${span.blob}/${span.index} is corrupt`);
  if (sealed.length !== sealedRange(span).length) throw corrupt();

  const firstBlock = Math.floor(span.offset / BLOCK_BYTES);
  await eachBlock(sealed, async (block, number) => {
    const stored = block.slice(-SEAL_BYTES);
    if (!equalBytes(stored, await sealOf(block, span, firstBlock + number))) throw corrupt();
  });
  for (let number = 1; number * STRIDE < sealed.length; number++) {
    sealed.copyWithin(number * BLOCK_BYTES, number * STRIDE, number * STRIDE + BLOCK_BYTES);
  }
  const start = span.offset % BLOCK_BYTES;
  return sealed.subarray(start, start + span.length);
}

function eachBlock(sealed: Bytes, visit: (block: Bytes, number: number) => Promise<void>) {
  return Promise.all(
    Array.from({ length: Math.ceil(sealed.length / STRIDE) }, (_, number) =>
      visit(sealed.subarray(number * STRIDE, (number + 1) * STRIDE), number),
    ),
  );
}

/** Writes the block's identity where its seal goes, so that one digest covers both without a copy. */
function sealOf(block: Bytes, chunk: ChunkId, number: number): Promise<Bytes> {
  const label = new DataView(
    block.buffer,
    block.byteOffset + block.length - SEAL_BYTES,
    SEAL_BYTES,
  );
  block.set(toUtf8(chunk.blob), block.length - SEAL_BYTES);
  label.setUint32(24, chunk.index);
  label.setUint32(28, number);
  return sha256(block);
}
