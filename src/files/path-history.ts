import type { Context } from "hono";
import type { Router } from "../../client-sdk/routing/router.ts";
import { parentOf, pathOf } from "../../protocol/model/absolute-paths.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { parsePath, startsWith } from "../../protocol/model/path.ts";
import type { Stat } from "../../protocol/wire/results.ts";
import { type App, volumeOf } from "../context.ts";
import { VolumeLink } from "../volumes/link.ts";
import { openSession } from "../volumes/session.ts";

/** A path that takes more names than this to resolve counts as changed. */
const MAX_NAMES = 64;

/**
 * Tells whether a path has had the same bytes since a date. The file's `mtime` cannot, since clients
 * set it. Nor can its `ctime` alone, since a renamed folder or a new symlink leads to other files.
 */
export class PathHistory {
  readonly router: Router;
  readonly #context: Context<App>;
  #unscoped: Promise<Router> | undefined;

  constructor(context: Context<App>, router: Router) {
    this.#context = context;
    this.router = router;
  }

  /**
   * It says no when in doubt. A date in the future proves nothing, since several versions can share
   * it.
   */
  async isUnchangedSince(date: number, path: string, { mtime, ctime }: Stat): Promise<boolean> {
    if (ctime >= date || date > Date.now() || mtime > ctime) return false;
    try {
      return await this.#areNamesOlder(date, path);
    } catch (error) {
      if (error instanceof FsError) return false;
      throw error;
    }
  }

  /** Each round asks about its names in one turn, so that those on one shard share a frame. */
  async #areNamesOlder(date: number, path: string): Promise<boolean> {
    const asked = new Set<string>();
    for (let paths = [path]; paths.length > 0; ) {
      const names = new Set(paths.flatMap(namesAlong)).difference(asked);
      for (const name of names) asked.add(name);
      if (asked.size > MAX_NAMES) return false;
      const found = await Promise.all(Array.from(names, (name) => this.#lookUp(name)));
      if (found.some(({ ctime }) => ctime >= date)) return false;
      paths = found.flatMap(({ leadsTo }) => leadsTo ?? []);
    }
    return true;
  }

  async #lookUp(path: string) {
    const router = await this.#routerFor(path);
    const { ctime, target } = (await router.call("lookup", path, {})).value;
    const isRelative = target !== undefined && !target.startsWith("/");
    return { ctime, leadsTo: isRelative ? `${parentOf(path)}/${target}` : target };
  }

  /**
   * Picks a router that may look at the path. Folders above the token's scope can be renamed too.
   */
  async #routerFor(path: string): Promise<Router> {
    const { env, var: variables } = this.#context;
    const { scope } = variables.credential;
    const { keys } = parsePath(path);
    if (keys.length >= scope.prefix.length || !startsWith(scope.prefix, keys)) return this.router;
    this.#unscoped ??= openSession(
      new VolumeLink(env, volumeOf(this.#context).name, { ...scope, prefix: [], access: "read" }),
    ).then(({ router }) => router);
    return this.#unscoped;
  }
}

/** For `/a/b`, that is `/a` and `/a/b`. */
function namesAlong(path: string): string[] {
  const { names } = parsePath(path);
  // One more than the limit is enough to pass it.
  const lengths = names
    .flatMap((name, at) => (name === ".." ? [] : at + 1))
    .slice(0, MAX_NAMES + 1);
  return lengths.map((length) => pathOf(names.slice(0, length)));
}
