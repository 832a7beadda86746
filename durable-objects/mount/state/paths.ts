/**
 * Helpers for paths below a mount, in the form that its tables hold: names in NFC, joined by
 * slashes, with no slash at either end. The mount point itself is the empty path.
 */
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";

export function join(directory: string, name: string): string {
  return directory === "" ? name : `${directory}/${name}`;
}

export function split(path: string): { directory: string; name: string } {
  const slash = path.lastIndexOf("/");
  return { directory: path.slice(0, Math.max(0, slash)), name: path.slice(slash + 1) };
}

export function keysOf(path: string): string[] {
  return path === "" ? [] : path.split("/");
}

/** SQL that matches the paths below the one bound to `?1`. `0` is the character after `/`. */
export const below = (column: string) => `(${column} > ?1 || '/' AND ${column} < ?1 || '0')`;
export const atOrBelow = (column: string) => `(${column} = ?1 OR ${below(column)})`;

/** Whether a segment of an object's key is a valid name. The mount does not show any other. */
export function isName(segment: string): boolean {
  if (/^\.{0,2}$|[\0/]/.test(segment) || !segment.isWellFormed()) return false;
  return toUtf8(segment).length <= LIMITS.nameBytes;
}

/** Whether an object's key, with the source's prefix before it, is short enough for a bucket. */
export function isStorable(source: { prefix: string } | undefined, key: string): boolean {
  return toUtf8((source?.prefix ?? "") + key).length <= LIMITS.keyBytes;
}
