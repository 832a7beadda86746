/** Reads an open file from front to back, in few round trips. */
import type { Bytes } from "../../../protocol/model/bytes.ts";
import { KiB, MiB } from "../../../protocol/model/limits.ts";
import { toInteger } from "../../node-api/arguments.ts";

type Range = [buffer: Uint8Array, offset: number, length: number, position: number | null];

/** What streams use of a handle, whether it is the SDK's or that of `nodeFs`. */
export interface Handle {
  readonly fd: number;
  read(...range: Range): Promise<{ bytesRead: number }>;
  write(...range: Range): Promise<{ bytesWritten: number }>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface Span {
  /** The first byte to read. Default: the handle's position, which then moves on. */
  start?: number | undefined;
  /** The last byte to read. Default: the file's last. */
  end?: number | undefined;
}

const FIRST_BLOCK_BYTES = 256 * KiB;
const MAX_BLOCK_BYTES = 8 * MiB;

export function toSpan({ start, end = Infinity }: Span) {
  const first = start === undefined ? undefined : toInteger(start, "start");
  return { start: first, end: end === Infinity ? end : toInteger(end, "end", first) };
}

/** The blocks grow, so that one who wants only the start of a large file fetches little more. */
export async function* blocksOf(
  file: Handle,
  { start, end = Infinity }: Span,
): AsyncGenerator<Bytes, undefined> {
  let blockBytes = FIRST_BLOCK_BYTES;
  for (let offset = start ?? 0; offset <= end; ) {
    const block: Bytes = new Uint8Array(Math.min(blockBytes, end - offset + 1));
    const position = start === undefined ? null : offset;
    const { bytesRead } = await file.read(block, 0, block.length, position);
    if (!bytesRead) return;
    const isFull = bytesRead === block.length;
    offset += bytesRead;
    blockBytes = isFull ? Math.min(4 * blockBytes, MAX_BLOCK_BYTES) : FIRST_BLOCK_BYTES;
    yield isFull ? block : block.slice(0, bytesRead);
  }
}
