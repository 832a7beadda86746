/**
 * Converts between what a caller of `readFile` or `writeFile` deals in and the bytes of a download
 * or an upload. Paths and handles share it.
 */

import { type Bytes, toUtf8 } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { onAbort } from "../concurrency/on-abort.ts";
import { type Mode, toCreationMode, wrongType } from "../node-api/arguments.ts";
import { type Codec, codecOf, type Encoding, withText } from "../node-api/encodings.ts";
import type { OpenFlags } from "../node-api/open-flags.ts";
import type { PathOrInode } from "../routing/router.ts";
import { Download, type Reading, type TransferOptions, type VolumeIo } from "./download.ts";
import { layoutOf } from "./layout.ts";
import type { UploadSource, WriteArguments } from "./upload.ts";

export type Part = string | ArrayBufferView | ArrayBuffer;
export type Data = Part | Blob | ReadableStream<Part> | Iterable<Part> | AsyncIterable<Part>;

export interface ReadFileOptions extends TransferOptions {
  encoding?: Encoding | null | undefined;
  flag?: string | number | undefined;
}

export interface IfMatch {
  /** Go ahead only if the file's `etag` is still this one; otherwise fail with EPRECONDITION. */
  ifMatch?: string | undefined;
}

export interface WriteFileOptions extends ReadFileOptions, IfMatch {
  /** For a file that this call creates. Default: `0o666`, less the umask `0o022`. */
  mode?: Mode | undefined;
  /** Syncs a handle after the write. A write to a path is always durable when it resolves. */
  flush?: boolean | undefined;
}

const MAX_READ_FILE_BYTES = 2 ** 31 - 1;

/** A small file comes back as bare bytes, and needs no download. */
export async function readFileAt(
  io: VolumeIo,
  at: PathOrInode,
  codec: Codec | undefined,
  options: TransferOptions,
) {
  const outcome = await io.router.call("read", at, {}, { signal: options.signal, bare: true });
  const { value, data } = outcome;
  if (value.stat ?? value.extents) {
    return readWhole(new Download(io, layoutOf(outcome), options), codec);
  }
  options.onProgress?.({ loaded: data.length, total: data.length });
  // The data is a view of a whole frame.
  return codec ? codec.decode(data) : withText(data.slice());
}

export async function readWhole(download: Reading, codec: Codec | undefined) {
  if (download.length > MAX_READ_FILE_BYTES) {
    const error = new RangeError(
      `File size (${download.length}) is greater than 2 GiB: use readStream`,
    );
    throw Object.assign(error, { code: "ERR_FS_FILE_TOO_LARGE" });
  }
  const bytes: Bytes =
    download.takeInline() ?? (await download.readInto(new Uint8Array(download.length)));
  return codec ? codec.decode(bytes) : withText(bytes);
}

export function toWriteArguments(options: WriteFileOptions, flags: OpenFlags): WriteArguments {
  const { write, create, append, truncate, directory } = flags;
  if (!write) throw new FsError("EBADF", "the flag does not allow writing");
  if (directory) throw new FsError("EBADF", "O_DIRECTORY does not allow writing");
  const position = truncate ? "replace" : append ? "append" : 0;
  return {
    create,
    position,
    mode: toCreationMode(options.mode ?? 0o666),
    ifMatch: toEtag(options),
  };
}

export function toEtag({ ifMatch }: IfMatch): string | undefined {
  if (ifMatch === undefined || typeof ifMatch === "string") return ifMatch;
  throw wrongType("ifMatch", "an etag from stat()", ifMatch);
}

export function toSource(data: unknown, { encoding, signal }: ReadFileOptions): UploadSource {
  const codec = codecOf(encoding);
  if (typeof data !== "object" || data === null || isBinary(data)) return toBytes(data, codec);
  const parts = data instanceof Blob ? data.stream() : data;
  if (parts instanceof ReadableStream) return bytesOf(drain(parts, signal), codec);
  if (Symbol.asyncIterator in parts || Symbol.iterator in parts) {
    return bytesOf(parts as AsyncIterable<unknown>, codec);
  }
  throw wrongType("data", "a string, bytes, a Blob, a stream or an iterable", data);
}

export function toBytes(part: unknown, codec?: Codec): Uint8Array {
  if (typeof part === "string") return codec ? codec.encode(part) : toUtf8(part);
  if (ArrayBuffer.isView(part))
    return new Uint8Array(part.buffer, part.byteOffset, part.byteLength);
  if (part instanceof ArrayBuffer) return new Uint8Array(part);
  throw wrongType("data", "a string, a typed array, a DataView or an ArrayBuffer", part);
}

function isBinary(data: object): boolean {
  return ArrayBuffer.isView(data) || data instanceof ArrayBuffer;
}

async function* bytesOf(parts: AsyncIterable<unknown>, codec: Codec | undefined) {
  for await (const part of parts) yield toBytes(part, codec);
}

/** Iterates a stream through its reader, since not every browser can iterate one directly. */
async function* drain(stream: ReadableStream<unknown>, signal: AbortSignal | undefined) {
  const reader = stream.getReader();
  const cancel = () => void reader.cancel(signal?.reason).catch(() => {});
  // A stream that has stalled would otherwise stay open, and its upload with it.
  const forgetSignal = onAbort(signal, cancel);
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
    // A cancelled stream looks as if it has ended, and a part must not be taken for the whole.
    signal?.throwIfAborted();
  } finally {
    forgetSignal();
    cancel();
  }
}
