/** A directory that a filesystem has as its root, and how paths read on either side of it. */
import { pathOf } from "../../protocol/model/absolute-paths.ts";
import { keyOf, parsePath } from "../../protocol/model/path.ts";
import type { Access, Confinement } from "../../protocol/model/scope.ts";

export class Subtree {
  /** What each call carries, for the shards to enforce. */
  readonly confinement: Confinement;
  /** Its path in the volume. That is empty for the volume's own root. */
  readonly #root: string;

  /** `path` has no `..` in it. */
  constructor(path: string, access: Access) {
    const { names, keys } = parsePath(path);
    this.confinement = { prefix: keys, access };
    this.#root = names.length > 0 ? pathOf(names) : "";
  }

  get depth(): number {
    return this.confinement.prefix.length;
  }

  /** Takes a subtree whose path is relative to this one. It never has more access than this. */
  nest(inner: Subtree): Subtree {
    const access = this.confinement.access === "write" ? inner.confinement.access : "read";
    return new Subtree(this.#root + inner.#root || "/", access);
  }

  /** The same path from the volume's root. The empty path stays what it is: the name of nothing. */
  toVolume(path: string): string {
    if (path === "") return path;
    return path.startsWith("/") ? this.#root + path : `${this.#root}/${path}`;
  }

  /** The reverse of `toVolume`. A path that is relative, or lies outside, comes back as it is. */
  fromVolume(path: string): string {
    const [first, ...names] = path.split("/");
    const isInside = this.confinement.prefix.every((key, i) => key === keyOf(names[i] ?? ""));
    return first === "" && isInside ? `/${names.slice(this.depth).join("/")}` : path;
  }
}
