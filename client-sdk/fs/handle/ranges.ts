/** The arguments of a handle's reads and writes, which say where in a buffer and where in the file. */
import { toBytes } from "../../data/contents.ts";
import { outOfRange, toInteger, wrongType, wrongValue } from "../../node-api/arguments.ts";
import { codecOf, withText } from "../../node-api/encodings.ts";

/** Null or -1 stands for the handle's own position, which the call then moves on. */
export type Position = number | bigint | null | undefined;

export interface RangeOptions {
  /** Where in the buffer. */
  offset?: number | null | undefined;
  length?: number | null | undefined;
  /** Where in the file. */
  position?: Position;
}

type Range = Partial<Record<keyof RangeOptions, unknown>>;

export const DEFAULT_READ_BYTES = 16_384;
const LAST_POSITION = 2n ** 63n - 1n;
const VIEW = "a typed array or a DataView";

/** A buffer and a range, or one object with both. Without a buffer, the read gets a new one. */
export function toReadRange([first, ...rest]: readonly unknown[]) {
  const isOptions = isReadOptions(first);
  const range = isOptions ? Object(first) : rangeOf(rest);
  const buffer: unknown = isOptions
    ? (range.buffer ?? withText(new Uint8Array(DEFAULT_READ_BYTES)))
    : first;
  if (!ArrayBuffer.isView(buffer)) throw wrongType("buffer", VIEW, buffer);
  if (buffer.byteLength === 0 && range.length > 0) {
    const received = `${buffer.constructor.name}(0) []`;
    throw wrongValue("buffer", `is empty and cannot be written. Received ${received}`);
  }
  const bytes = partOf(buffer, range);
  return { buffer, bytes, position: toPosition(range.position, bytes.length) };
}

/** Whether a read's first argument is its options, or is left out, where a buffer could stand. */
export function isReadOptions(first: unknown): boolean {
  return first === undefined || (typeof first === "object" && !ArrayBuffer.isView(first));
}

/** A buffer and a range, or text with a position and an encoding. */
export function toWriteRange(data: unknown, rest: readonly unknown[]) {
  if (typeof data === "string") {
    const bytes = encode(data, rest[1]);
    return { bytes, position: toPosition(rest[0], bytes.length) };
  }
  if (!ArrayBuffer.isView(data)) throw wrongType("buffer", `a string, ${VIEW}`, data);
  const range = rangeOf(rest);
  const bytes = partOf(data, range);
  return { bytes, position: toPosition(range.position, bytes.length) };
}

/** The buffers of `readv` or `writev`, and the bytes that they have in all. */
export function toVector(buffers: unknown) {
  if (!Array.isArray(buffers) || !buffers.every(ArrayBuffer.isView)) {
    throw wrongType("buffers", "an array of typed arrays or DataViews", buffers);
  }
  const parts = buffers.map((buffer) => toBytes(buffer));
  return { parts, length: parts.reduce((sum, part) => sum + part.length, 0) };
}

export function toPosition(position: unknown, length: number): number | undefined {
  if (typeof position === "bigint" && position > Number.MAX_SAFE_INTEGER) {
    const last = LAST_POSITION - BigInt(length);
    if (position > last) throw outOfRange("position", `>= -1 && <= ${last}`, position);
    // No file is this long, so the exact number makes no difference.
    return Number.MAX_SAFE_INTEGER;
  }
  const number = toInteger(position ?? -1, "position", -1);
  return number < 0 ? undefined : number;
}

function rangeOf([first, length, position]: readonly unknown[]): Range {
  return typeof first === "object" && first ? first : { offset: first, length, position };
}

function partOf(buffer: ArrayBufferView, range: Range): Uint8Array {
  const offset = toInteger(range.offset ?? 0, "offset", 0, buffer.byteLength);
  const room = buffer.byteLength - offset;
  const length = toInteger(range.length ?? room, "length", 0, room);
  return toBytes(buffer).subarray(offset, offset + length);
}

/** Programs pass text with the arguments of a buffer, and Node ignores the length among them. */
function encode(text: string, encoding: unknown): Uint8Array {
  const name = typeof encoding === "string" ? encoding : undefined;
  if (name?.toLowerCase() === "hex" && text.length % 2 === 1) {
    throw wrongValue("encoding", `is invalid for data of length ${text.length}. Received 'hex'`);
  }
  return toBytes(text, codecOf(name));
}
