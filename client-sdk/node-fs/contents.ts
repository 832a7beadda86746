/** Whole files, by path or on an open handle. A bad option throws at once. */
import type { Data, ReadFileOptions, WriteFileOptions } from "../data/contents.ts";
import type { FileHandle } from "../fs/file-handle.ts";
import type { FileSystem } from "../fs/file-system.ts";
import { toMode, toOptions, toPath } from "../node-api/arguments.ts";
import { type ContentsOptions, contentsEncoder, toEncoding } from "./buffers.ts";
import { toFlush } from "./checks.ts";

export type ReadOptions = string | (ReadFileOptions & ContentsOptions) | null | undefined;
export type WriteOptions = string | WriteFileOptions | null | undefined;
export type Writing = "writeFile" | "appendFile";

export function readPath(fs: FileSystem, path: unknown, options: ReadOptions) {
  const { encode, settings } = toReading(options);
  return fs.readFile(toPath(path), settings).then(encode);
}

export function readHandle(handle: FileHandle, options: ReadOptions) {
  const { encode, settings } = toReading(options);
  return handle.readFile(settings).then(encode);
}

function toReading(options: ReadOptions) {
  const { encoding, buffer, ...settings } = toOptions(options);
  return { encode: contentsEncoder({ encoding, buffer }), settings };
}

/**
 * The write is durable anyway. `flush` adds the wait for a mount to write the file back, which takes
 * a descriptor and so is left to `sync`.
 */
export function writePath(
  fs: FileSystem,
  [method, path, data, options]: [Writing, unknown, Data, WriteOptions],
  sync: (path: string) => Promise<void>,
): Promise<void> {
  const [at, settings] = [toPath(path), toWriteSettings(options)];
  return fs[method](at, data, settings).then(() => (settings.flush ? sync(at) : undefined));
}

export function toWriteSettings(options: WriteOptions): WriteFileOptions {
  const settings = toOptions(options);
  toEncoding(settings.encoding);
  return { ...settings, mode: toMode(settings.mode ?? 0o666), flush: toFlush(settings) };
}
