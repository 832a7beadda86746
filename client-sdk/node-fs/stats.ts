/**
 * The classes that `nodeFs` gives out. They are built from the fields of the SDK's
 * results, since in a Worker those are plain objects.
 */
import type { Buffer } from "node:buffer";
import { constants } from "../node-api/constants.ts";
import type * as sdk from "../node-api/stats.ts";

const TYPES = {
  file: constants.UV_DIRENT_FILE,
  directory: constants.UV_DIRENT_DIR,
  symlink: constants.UV_DIRENT_LINK,
};
const TYPES_OF_MODES: Record<number, number> = {
  [constants.S_IFREG]: TYPES.file,
  [constants.S_IFDIR]: TYPES.directory,
  [constants.S_IFLNK]: TYPES.symlink,
};
const TIMES = ["atime", "mtime", "ctime", "birthtime"] as const;

class FileType {
  /** One of the `UV_DIRENT_` constants. */
  readonly #type: number | undefined;

  constructor(type: number | undefined) {
    this.#type = type;
  }

  isFile(): boolean {
    return this.#type === constants.UV_DIRENT_FILE;
  }

  isDirectory(): boolean {
    return this.#type === constants.UV_DIRENT_DIR;
  }

  isSymbolicLink(): boolean {
    return this.#type === constants.UV_DIRENT_LINK;
  }

  isBlockDevice(): boolean {
    return this.#type === constants.UV_DIRENT_BLOCK;
  }

  isCharacterDevice(): boolean {
    return this.#type === constants.UV_DIRENT_CHAR;
  }

  isFIFO(): boolean {
    return this.#type === constants.UV_DIRENT_FIFO;
  }

  isSocket(): boolean {
    return this.#type === constants.UV_DIRENT_SOCKET;
  }
}

export class Dirent extends FileType {
  name: string | Buffer;
  parentPath: string;

  constructor(name: string | Buffer, type: number, parentPath: string) {
    super(type);
    this.name = name;
    this.parentPath = parentPath;
  }

  /** What Node 20 calls `parentPath`. */
  get path(): string {
    return this.parentPath;
  }

  set path(path: string) {
    this.parentPath = path;
  }
}

export function toDirent(entry: sdk.Dirent, name: string | Buffer = entry.name): Dirent {
  return new Dirent(name, TYPES[entry.type], entry.parentPath);
}

type Figure = number | bigint;
type Fields = Partial<sdk.Stats<Figure>>;

export class Stats extends FileType {
  declare ino: Figure;
  declare ctimeMs: Figure;
  declare mtimeMs: Figure;
  /** For `ifMatch`. It is not enumerable, since programs take every field for a number or a date. */
  declare etag: string | undefined;

  constructor({ etag, ...fields }: Fields = {}) {
    super(TYPES_OF_MODES[Number(fields.mode) & constants.S_IFMT]);
    const dates = TIMES.map((time) => [time, new Date(Math.round(Number(fields[`${time}Ms`])))]);
    const figures = Object.entries(fields).filter(([, value]) => isFigure(value));
    Object.assign(this, Object.fromEntries([...figures, ...dates]));
    Object.defineProperty(this, "etag", { value: etag });
  }
}

function isFigure(value: unknown): boolean {
  return typeof value === "number" || typeof value === "bigint";
}

/** What `watchFile` reports for a file that is not there. */
export function zeroStats(bigint: boolean): Stats {
  const figures = "dev ino mode nlink uid gid rdev size blksize blocks".split(" ");
  const times = TIMES.flatMap((time) => (bigint ? [`${time}Ms`, `${time}Ns`] : [`${time}Ms`]));
  return new Stats(Object.fromEntries([...figures, ...times].map((key) => [key, bigint ? 0n : 0])));
}

export interface StatOptions extends sdk.StatOptions {
  throwIfNoEntry?: boolean | undefined;
}

/** The SDK has an overload for each value of `bigint`, and none for a value that is not known. */
export function statOptions(options: StatOptions | undefined) {
  return { bigint: Boolean(options?.bigint) as false };
}
