/**
 * Walks a tree with plain `list` calls, breadth first and many directories at once. It is for what
 * no scan gives: a mount, a transaction's view, an older server, or a directory that has just moved.
 */
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { Globs } from "../../../protocol/model/globs.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import type { Router } from "../../routing/router.ts";
import {
  addSubdirectories,
  join,
  type Listing,
  type Pending,
  type TreeOptions,
} from "./listing.ts";

/** A page of each is in memory at once, and stats make that several times as large. */
const DIRECTORIES_AT_ONCE = { names: 64, withStats: 32, withNotes: 8 };

export class PathWalk {
  readonly #router: Router;
  readonly #top: string;
  readonly #options: TreeOptions;
  readonly #exclude: Globs;

  constructor(router: Router, top: string, options: TreeOptions) {
    this.#router = router;
    this.#top = top;
    this.#options = options;
    this.#exclude = new Globs(options.exclude ?? []);
  }

  /** Lists what is left of `start`, and all that is below that. */
  async *from(start: Pending): AsyncGenerator<Listing, void> {
    const { wants, enters, notes } = this.#options;
    const detail = wants === "names" ? "names" : "withStats";
    const atOnce = DIRECTORIES_AT_ONCE[notes === undefined ? detail : "withNotes"];
    const pending: Pending[] = [];
    yield* this.#listingsOf(start, await this.#list(start), pending);
    while (pending.length > 0) {
      const batch: Pending[] = [];
      for (const directory of pending.splice(0, atOnce)) {
        if (!enters || (await enters(directory.below))) batch.push(directory);
      }
      const firstPages = await Promise.all(batch.map((directory) => this.#list(directory)));
      for (const directory of batch)
        yield* this.#listingsOf(directory, firstPages.shift(), pending);
    }
  }

  async *#listingsOf(directory: Pending, first: Page | undefined, pending: Pending[]) {
    for (let page = first; page; page = page.rest && (await this.#list(page.rest))) {
      addSubdirectories(pending, directory, page.listing.entries, this.#options);
      yield page.listing;
    }
  }

  /** Gives nothing for a subdirectory that is to be skipped. */
  async #list(directory: Pending): Promise<Page | undefined> {
    const { skips = ["ENOENT", "ENOTDIR"], onError } = this.#options;
    try {
      return await this.#fetch(directory);
    } catch (thrown) {
      const isRemoved = directory.after !== undefined && hasCode(thrown, "ESTALE");
      const error = isRemoved ? new FsError("ENOENT", "removed while being listed") : thrown;
      if (directory.below === "" || !(onError || hasCode(error, ...skips))) throw error;
      onError?.(directory.below, error);
      return undefined;
    }
  }

  async #fetch({ below, keys, inode, after }: Pending): Promise<Page> {
    const router = this.#router;
    const { wants, depth = Infinity, notes, signal } = this.#options;
    const isFirst = after === undefined;
    // Later pages follow the directory through a rename.
    const at = inode && !isFirst ? inode : join(this.#top, below);
    const isListed = keys.length < depth;
    const withStats = wants === "names" ? undefined : true;
    const [own, page] = await Promise.all([
      (isFirst && wants === "stats" && notes === undefined) || !isListed
        ? router.call("stat", at, { follow: true }, { signal })
        : undefined,
      isListed ? router.call("list", at, { withStats, notes, after }, { signal }) : undefined,
    ]);
    const stat = own?.value;
    const found = page?.value ?? stat;
    if (!found || (stat && stat.kind !== "directory")) throw new FsError("ENOTDIR");
    const { ino, slot } = found;
    const { entries: all = [], more = false } = page?.value ?? {};
    const wanted = all.filter(
      ({ name, kind }) => !this.#exclude.matches([...keys, keyOf(name)], kind === "directory"),
    );
    const entries = withStats ? await this.#withStats(below, wanted) : wanted;
    return {
      listing: { below, depth: keys.length, ino, stat, entries, isFirst, isLast: !more },
      rest: more ? { below, keys, inode: { ino, slot }, after: all.at(-1)?.name } : undefined,
    };
  }

  /** A transaction's listings have no stats, since it has to observe each file by itself. */
  async #withStats(below: string, entries: ListedEntry[]): Promise<ListedEntry[]> {
    const { signal } = this.#options;
    const complete = async (entry: ListedEntry) => {
      if (entry.stat || entry.kind === "directory") return entry;
      const path = join(join(this.#top, below), entry.name);
      const { value } = await this.#router.call("stat", path, { follow: false }, { signal });
      return { ...entry, stat: value };
    };
    return await Promise.all(entries.map(complete));
  }
}

interface Page {
  listing: Listing;
  /** What is left of the directory. */
  rest: Pending | undefined;
}
