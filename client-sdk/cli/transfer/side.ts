import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { Progress } from "../../data/download.ts";

export interface Item {
  name: string;
  kind: Kind | "special";
  size: number;
  mtime: number;
  mode: number;
  /** Why it cannot be copied. */
  fault?: unknown;
}

/** One end of a transfer: the local disk, or a volume. */
export interface Side {
  /** Throws if `name` would lead anywhere but straight below `directory`. */
  join(directory: string, name: string): string;
  /**
   * The path's last name. It is `undefined` for `.`, `..` and the root, which stand for their
   * contents.
   */
  nameOf(path: string): string | undefined;
  parentOf(path: string): string;
  realPath(path: string): Promise<string>;
  look(path: string, follow: boolean): Promise<Item | undefined>;
  /** Only `look` knows the mode of a directory. */
  list(path: string): Promise<Item[]>;
  /**
   * Fetches the listings below a directory at once, for `list` to give. `isWanted` chooses among
   * the subdirectories, by their paths below it.
   */
  readAhead?(path: string, isWanted?: (below: string) => Promise<boolean>): Promise<void>;
  /** Fails if anything has the name. */
  makeDirectory(path: string, mode: number): Promise<unknown>;
  makeDirectories(path: string): Promise<unknown>;
  remove(path: string, recursive: boolean): Promise<void>;
  rename(from: string, to: string): Promise<void>;
  /**
   * A rename where one of the two is a directory and the other is not. If it is refused, what is at
   * `to` stays.
   */
  supplant(from: string, to: string): Promise<void>;
  readlink(path: string): Promise<string>;
  symlink(target: string, path: string): Promise<void>;
}

export interface Direction {
  from: Side;
  to: Side;
  /** Replaces the destination all at once. */
  copyFile(
    source: string,
    destination: string,
    onProgress: (progress: Progress) => void,
  ): Promise<void>;
}

/** Set-id bits do not travel. */
export const PERMISSION_BITS = 0o777;
export const OWNER_BITS = 0o700;
const DRAFT_SUFFIX = ".part";

/**
 * A name beside `path`, under which to build what will replace it. It is no shorter than the real
 * one, so whatever is too long for a bucket's keys is refused while the old is still there.
 */
export function draftFor(side: Side, path: string): string {
  const length = Math.min(Buffer.byteLength(side.nameOf(path) ?? ""), LIMITS.nameBytes);
  const name = `.durafs-${crypto.randomUUID()}`.padEnd(length - DRAFT_SUFFIX.length, "-");
  return side.join(side.parentOf(path), name + DRAFT_SUFFIX);
}

export function ownName(name: string): string | undefined {
  return ["", ".", ".."].includes(name) ? undefined : name;
}

export function unlessMissing(error: unknown): undefined {
  if (Object(error).code !== "ENOENT") throw error;
  return undefined;
}
