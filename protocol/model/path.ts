/**
 * Parses and formats paths. A name is kept as it was written, but is compared and hashed only by
 * its key, which is the name in Unicode normal form C (NFC).
 */
import { toUtf8 } from "./bytes.ts";
import { FsError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/**
 * How a path ends decides what its last name may be:
 * - `name`: `/a/b`, whatever `b` is.
 * - `slash`: `/a/b/`, where `b` has to be a directory.
 * - `self`: `/a/b/.` or `/`, the directory itself rather than its entry in its parent.
 */
export type Ending = "name" | "slash" | "self";

export interface Path {
  /** The names as they were written. They may include `..`, which only a router can resolve. */
  readonly names: readonly string[];
  /** The key of each name. */
  readonly keys: readonly string[];
  readonly ending: Ending;
}

const SLASH = 0x2f;
const PRINTABLE_ASCII = /^[ -~]*$/;

/** Parses any path that a user may write. A relative one starts at the root. */
export function parsePath(text: string): Path {
  const plain = plainNamesOf(text);
  if (plain) return { names: plain, keys: plain, ending: "name" };
  if (text === "") throw new FsError("ENOENT");
  const ascii = PRINTABLE_ASCII.test(text);
  checkText(text, "a path", LIMITS.pathBytes, ascii);

  const names: string[] = [];
  let last = ".";
  for (const name of text.split("/")) {
    if (name === "") continue;
    last = name;
    if (name === ".") continue;
    if ((ascii ? name.length : toUtf8(name).length) > LIMITS.nameBytes) {
      throw new FsError("ENAMETOOLONG", `a name is at most ${LIMITS.nameBytes} bytes`);
    }
    names.push(name);
  }
  const keys = ascii ? names : names.map(keyOf);
  if (last === "." || last === "..") return { names, keys, ending: "self" };
  return { names, keys, ending: text.endsWith("/") ? "slash" : "name" };
}

/**
 * The names of the usual path: absolute, in printable ASCII, and with nothing to clean up. It is
 * read in one pass, since the router and the shard both parse the path of every call.
 */
function plainNamesOf(text: string): string[] | undefined {
  if (text.charCodeAt(0) !== SLASH || text.length > LIMITS.pathBytes) return undefined;
  const names: string[] = [];
  for (let start = 1, end = 1; end <= text.length; end++) {
    const code = end < text.length ? text.charCodeAt(end) : SLASH;
    if (code < 0x20 || code > 0x7e) return undefined;
    if (code !== SLASH) continue;
    const name = text.slice(start, end);
    if (name === "" || name === "." || name === ".." || name.length > LIMITS.nameBytes)
      return undefined;
    names.push(name);
    start = end + 1;
  }
  return names;
}

export function formatPath({ names, ending }: Pick<Path, "names" | "ending">): string {
  if (names.length === 0) return "/";
  const text = `/${names.join("/")}`;
  if (ending === "name") return text;
  return ending === "slash" ? `${text}/` : `${text}/.`;
}

export function keyOf(name: string): string {
  return name.normalize("NFC");
}

/** The order of UTF-8 bytes, in which listings come. It differs from UTF-16's at surrogates. */
export function compareKeys(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a[index] === b[index]) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

/** The index at which a key is, or would be, in a listing. */
export function positionIn(listing: readonly { name: string }[], key: string): number {
  let [low, high] = [0, listing.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (compareKeys(keyOf(listing[middle]?.name ?? ""), key) < 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The number of names that lead to the directory whose shard answers for this path. */
export function parentDepth(path: Path): number {
  return path.ending === "self" ? path.keys.length : path.keys.length - 1;
}

export function startsWith(keys: readonly string[], prefix: readonly string[]): boolean {
  if (prefix.length > keys.length) return false;
  for (let at = 0; at < prefix.length; at++) if (prefix[at] !== keys[at]) return false;
  return true;
}

/** Refuses text that could not be stored and read back the same. */
export function checkText(text: string, what: string, maxBytes: number, ascii = false): void {
  if (text.length > maxBytes || (!ascii && toUtf8(text).length > maxBytes)) {
    throw new FsError("ENAMETOOLONG", `${what} is at most ${maxBytes} bytes`);
  }
  if (ascii) return;
  if (text.includes("\0")) throw new FsError("EINVAL", `${what} cannot hold a NUL`);
  if (!text.isWellFormed()) throw new FsError("EINVAL", `${what} cannot hold a lone surrogate`);
}
