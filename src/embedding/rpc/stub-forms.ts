/**
 * The type of a stub keeps only the last overload of each method. These are added as the last, so
 * that a stub has the usual form of each, with what RPC makes of its result.
 */
import type { Dir } from "../../../client-sdk/fs/directories.ts";
import type { FileHandle } from "../../../client-sdk/fs/file-handle.ts";
import type { GrepMatch, GrepOptions } from "../../../client-sdk/fs/walk/grep.ts";
import type { WalkEntry } from "../../../client-sdk/fs/walk/walk.ts";
import type { Mode } from "../../../client-sdk/node-api/arguments.ts";
import type { Encoding } from "../../../client-sdk/node-api/encodings.ts";
import type { Stats, StatsFs } from "../../../client-sdk/node-api/stats.ts";
import type { WatchEvent } from "../../../client-sdk/watch/watch.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";
import type { Copied } from "./records.ts";

type Recursive = { recursive?: boolean };
type Position = number | null;

interface StubIterator<Item> extends Rpc.RpcTargetBranded {
  next(): Promise<IteratorResult<Item, undefined>>;
}

interface HandleForms extends Rpc.RpcTargetBranded {
  stat(): Promise<Copied<Stats>>;
  read(
    buffer: Bytes,
    offset?: number,
    length?: number,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: Bytes }>;
  write(
    data: Bytes,
    offset?: number,
    length?: number,
    position?: Position,
  ): Promise<{ bytesWritten: number }>;
}

export interface StubForms {
  stat(path: string): Promise<Copied<Stats>>;
  lstat(path: string): Promise<Copied<Stats>>;
  statfs(path: string): Promise<StatsFs>;
  readdir(path: string, options?: Recursive): Promise<string[]>;
  readlink(path: string): Promise<string>;
  realpath(path: string): Promise<string>;
  mkdtemp(prefix: string): Promise<string>;
  getxattr(path: string, name: string, encoding?: Encoding): Promise<Bytes | string>;
  open(path: string, flags?: string | number, mode?: Mode): Promise<FileHandle & HandleForms>;
  opendir(path: string, options?: Recursive): Promise<Dir & Rpc.RpcTargetBranded>;
  glob(
    pattern: string | string[],
    options?: { cwd?: string; exclude?: string[] },
  ): StubIterator<string>;
  walk(path: string, options?: { exclude?: string[]; depth?: number }): StubIterator<WalkEntry>;
  grep(
    pattern: string,
    path: string,
    options?: Omit<GrepOptions, "signal">,
  ): StubIterator<GrepMatch>;
  watch(path: string, options?: Recursive & { cursor?: string }): StubIterator<WatchEvent>;
  /** Over RPC, a pipe can end before the file is stored, and miss a failure. Use `writeFile`. */
  writeStream(notOverRpc: never): never;
}
