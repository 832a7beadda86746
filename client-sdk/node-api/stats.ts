import { KiB } from "../../protocol/model/limits.ts";
import type { Kind } from "../../protocol/model/rules.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { constants } from "./constants.ts";

const TYPE_BITS = {
  file: constants.S_IFREG,
  directory: constants.S_IFDIR,
  symlink: constants.S_IFLNK,
};
const BLOCK_BYTES = 4 * KiB;

class FileType {
  readonly #kind: Kind;

  constructor(kind: Kind) {
    this.#kind = kind;
  }

  /** Unlike the methods, this survives being copied over Workers RPC. */
  get type(): Kind {
    return this.#kind;
  }

  /** Programs put a `type` of their own on a result, such as a media type. */
  set type(value: Kind) {
    Object.defineProperty(this, "type", {
      value,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }

  isFile(): boolean {
    return this.#kind === "file";
  }

  isDirectory(): boolean {
    return this.#kind === "directory";
  }

  isSymbolicLink(): boolean {
    return this.#kind === "symlink";
  }

  isBlockDevice(): boolean {
    return false;
  }

  isCharacterDevice(): boolean {
    return false;
  }

  isFIFO(): boolean {
    return false;
  }

  isSocket(): boolean {
    return false;
  }
}

export class Dirent<Name = string> extends FileType {
  name: Name;
  parentPath: string;

  constructor(name: Name, kind: Kind, parentPath: string) {
    super(kind);
    this.name = name;
    this.parentPath = parentPath;
  }
}

export class Stats<Figure extends number | bigint = number> extends FileType {
  dev: Figure;
  /** Stays the same through renames and overwrites, and is never used again in its volume. */
  ino: Figure;
  mode: Figure;
  nlink: Figure;
  uid: Figure;
  gid: Figure;
  rdev: Figure;
  size: Figure;
  blksize: Figure;
  blocks: Figure;
  atimeMs: Figure;
  mtimeMs: Figure;
  ctimeMs: Figure;
  birthtimeMs: Figure;
  /** Changes whenever the contents do. For `ifMatch`. */
  etag: string;

  constructor(stat: Stat, figure: (value: number) => Figure) {
    super(stat.kind);
    this.dev = figure(1);
    this.ino = figure(stat.ino);
    this.mode = figure(TYPE_BITS[stat.kind] | stat.mode);
    this.nlink = figure(1);
    this.uid = figure(stat.uid ?? 0);
    this.gid = figure(stat.gid ?? 0);
    this.rdev = figure(0);
    this.size = figure(stat.size);
    this.blksize = figure(BLOCK_BYTES);
    this.blocks = figure(Math.ceil(stat.size / 512));
    this.atimeMs = figure(stat.atime);
    this.mtimeMs = figure(stat.mtime);
    this.ctimeMs = figure(stat.ctime);
    this.birthtimeMs = figure(stat.birthtime);
    this.etag = stat.etag;
  }

  get atime(): Date {
    return toDate(this.atimeMs);
  }

  get mtime(): Date {
    return toDate(this.mtimeMs);
  }

  get ctime(): Date {
    return toDate(this.ctimeMs);
  }

  get birthtime(): Date {
    return toDate(this.birthtimeMs);
  }
}

export class BigIntStats extends Stats<bigint> {
  atimeNs: bigint;
  mtimeNs: bigint;
  ctimeNs: bigint;
  birthtimeNs: bigint;

  constructor(stat: Stat) {
    super(stat, toBigInt);
    this.atimeNs = toNanoseconds(stat.atime);
    this.mtimeNs = toNanoseconds(stat.mtime);
    this.ctimeNs = toNanoseconds(stat.ctime);
    this.birthtimeNs = toNanoseconds(stat.birthtime);
  }
}

export interface StatOptions {
  bigint?: boolean | undefined;
}

export function toStats(stat: Stat, options?: StatOptions): Stats | BigIntStats {
  return options?.bigint ? new BigIntStats(stat) : new Stats(stat, Number);
}

export type StatsFs<Figure = number> = Record<
  "type" | "bsize" | "blocks" | "bfree" | "bavail" | "files" | "ffree",
  Figure
>;

/** A volume has no fixed size, so what is free is nominal. What is used is real. */
const FREE_BLOCKS = 2 ** 50 / BLOCK_BYTES;
const FREE_FILES = 2 ** 32;
/** "dura" in ASCII. */
const FILESYSTEM_TYPE = 0x64757261;

export function toStatsFs(shards: readonly Result<"usage">[], options?: StatOptions) {
  const figure = options?.bigint ? toBigInt : Number;
  const total = (field: "bytes" | "entries") => shards.reduce((sum, s) => sum + s[field], 0);
  const used = Math.ceil(total("bytes") / BLOCK_BYTES);
  const quota = shards[0]?.quota;
  const free =
    quota === undefined ? FREE_BLOCKS : Math.max(0, Math.floor(quota / BLOCK_BYTES) - used);
  return {
    type: figure(FILESYSTEM_TYPE),
    bsize: figure(BLOCK_BYTES),
    blocks: figure(used + free),
    bfree: figure(free),
    bavail: figure(free),
    files: figure(total("entries") + FREE_FILES),
    ffree: figure(FREE_FILES),
  };
}

function toBigInt(value: number): bigint {
  return BigInt(Math.floor(value));
}

function toNanoseconds(ms: number): bigint {
  return toBigInt(ms) * 1_000_000n + toBigInt((ms - Math.floor(ms)) * 1e6);
}

function toDate(ms: number | bigint): Date {
  return new Date(Math.round(Number(ms)));
}
