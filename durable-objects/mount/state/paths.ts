/** Paths below a mount, as its tables hold them: keys joined by slashes. The mount's own is empty. */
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

/** For a column, with the path as `?1`. `0` is the character after `/`. */
export const below = (column: string) => `(${column} > ?1 || '/' AND ${column} < ?1 || '0')`;
export const atOrBelow = (column: string) => `(${column} = ?1 OR ${below(column)})`;

/** Whether a segment of an object's key can be a name. Any other is left out. */
export function isName(segment: string): boolean {
  if (/^\.{0,2}$|[\0/]/.test(segment) || !segment.isWellFormed()) return false;
  return toUtf8(segment).length <= LIMITS.nameBytes;
}

export function isStorable(source: { prefix: string } | undefined, key: string): boolean {
  return toUtf8((source?.prefix ?? "") + key).length <= LIMITS.keyBytes;
}
