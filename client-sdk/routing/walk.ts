/**
 * A walk is a path that is being resolved: its symlinks and `..` are replaced by real names, from
 * the left. A `..` is dropped only once the name before it is known to be a directory.
 */
import { FsError } from "../../protocol/model/errors.ts";
import type { Keys } from "../../protocol/model/keys.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { formatPath, type Path, parsePath, startsWith } from "../../protocol/model/path.ts";

export class Walk {
  #path: Path;
  /** The path as text, while it is still just as its caller wrote it. */
  #text: string | undefined;
  /** How many of the first names are known to be directories, and no symlinks. */
  #verified = 0;
  /** Counts the symlinks followed. The walks of this path's prefixes add to the same count. */
  #symlinks = { followed: 0 };
  readonly #followsLast: boolean;
  /** The directory that a confined walk may not leave, even to come back. */
  readonly #root: Keys;

  constructor(path: Path | string, followsLast = true, root: Keys = []) {
    this.#root = root;
    this.#path = typeof path === "string" ? parsePath(path) : path;
    if (typeof path === "string" && isFormatted(path, this.#path)) this.#text = path;
    this.#followsLast = followsLast;
  }

  get path(): Path {
    return this.#path;
  }

  /** Replaces the symlink at `depth` by its target. */
  follow(depth: number, targetText: string): void {
    if (++this.#symlinks.followed > LIMITS.symlinkHops) throw new FsError("ELOOP");
    const target = parsePath(targetText);
    const { names, ending } = this.#path;
    const isLast = depth === names.length - 1;
    if (isLast && ending === "name" && !this.#followsLast) throw new FsError("ELOOP");
    const keepsEnding = !isLast || ending === "self" || target.ending === "name";
    const isAbsolute = targetText.startsWith("/");
    if (depth < this.#root.length)
      throw new FsError("EACCES", "the root of this filesystem lies behind a symlink");
    if (isAbsolute && !startsWith(target.keys, this.#root)) throw leadsOut("a symlink");
    const kept = isAbsolute ? 0 : depth;
    this.#splice(kept, depth + 1, target, keepsEnding ? ending : target.ending);
    this.#verified = kept;
  }

  /**
   * Drops each `..` whose parent is known. If one is left, it returns a walk to the directory
   * before it, which the caller resolves and hands to `continueFrom`.
   */
  unverifiedPrefix(): Walk | undefined {
    for (;;) {
      const { names, keys } = this.#path;
      const dots = keys.indexOf("..");
      if (dots < 0) return undefined;
      if (this.#root.length > 0 && dots <= this.#root.length) throw leadsOut("'..'");
      if (dots > this.#verified) {
        const before: Path = {
          names: names.slice(0, dots),
          keys: keys.slice(0, dots),
          ending: "self",
        };
        const prefix = new Walk(before, true, this.#root);
        prefix.#symlinks = this.#symlinks;
        return prefix;
      }
      this.#verified = Math.max(0, dots - 1);
      this.#splice(this.#verified, dots + 1, { names: [], keys: [] });
    }
  }

  continueFrom({ path }: Walk): void {
    this.#splice(0, this.#path.keys.indexOf(".."), path);
    this.#verified = path.keys.length;
  }

  toString(): string {
    return this.#text ?? formatPath(this.#path);
  }

  #splice(start: number, end: number, by: Omit<Path, "ending">, ending = this.#path.ending): void {
    const { names, keys } = this.#path;
    const spliced = [...names.slice(0, start), ...by.names, ...names.slice(end)];
    this.#text = undefined;
    this.#path = {
      names: spliced,
      keys: [...keys.slice(0, start), ...by.keys, ...keys.slice(end)],
      ending: spliced.length === 0 ? "self" : ending,
    };
  }
}

/** Parsing only drops characters, so an absolute text of the right length has lost none. */
function isFormatted(text: string, { names, ending }: Path): boolean {
  const length = names.reduce((sum, name) => sum + 1 + name.length, 0);
  return ending === "name" && text[0] === "/" && text.length === length;
}

function leadsOut(what: string): FsError {
  return new FsError(
    "EACCES",
    `${what} leads outside the directory that this filesystem is confined to`,
  );
}
