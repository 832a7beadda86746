import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { Job } from "../jobs/job.ts";
import { SharedJobs } from "../jobs/shared-jobs.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import { type Freshness, JUST_NOW_MS } from "../state/freshness.ts";
import type { SourceKey } from "../state/inventory.ts";
import { join, keysOf } from "../state/paths.ts";
import type { MountTree } from "../state/tree.ts";
import {
  askAbout,
  type LookupDeps,
  noteAnswers,
  noteHiddenFiles,
  requireEnough,
} from "./lookup.ts";
import { mergePage } from "./merge.ts";

const PAGE_KEYS = LIMITS.listPageEntries;
const BEING_CHANGED = new EarlyReply(busy("the mount is being changed"));

/** How far the listing of a directory in one source has come. */
interface Cursor extends SourceKey {
  path: string;
  /** The last key so far, and the source's own token for the next page. */
  after: string;
  cursor?: string | undefined;
}

interface Deps extends LookupDeps {
  db: Pick<Database, "transact">;
  runtime: Runtime;
  tree: Pick<MountTree, "directoryAt" | "hasEntries" | "pagesOf">;
  dirty: Pick<DirtyPaths, "find" | "isAtOrBelow" | "markIfMisplaced">;
  freshness: Freshness;
}

/**
 * Asks the sources about a name or a directory, unless that was done lately, and brings the
 * inventory and the tree up to date. Calls that need the same answer share one question.
 */
export class Explorer {
  readonly #deps: Deps;
  readonly #lookups = new Map<string, { done: Promise<void>; refreshes: number }>();
  readonly #listings: SharedJobs<number>;
  readonly #treeListings: SharedJobs<void>;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#listings = new SharedJobs(deps.runtime);
    this.#treeListings = new SharedJobs(deps.runtime);
  }

  /**
   * Looks up each name on the way to a path. With `wantsLatest`, the last name is looked up even if
   * it is cached.
   */
  async *reach(path: string, wantsLatest = false): Job {
    const { tree, dirty, freshness, reconciler } = this.#deps;
    let reached = "";
    for (const key of keysOf(path)) {
      const directory = reached;
      if (!tree.directoryAt(directory)) return;
      reached = join(directory, key);
      const at = reached;
      reconciler.uncover(at);
      const isFresh = (ms: number) => freshness.ageOf(at) < ms || dirty.isAtOrBelow(at);
      const isCached = isFresh(freshness.cacheMs);
      if (wantsLatest && at === path ? isFresh(JUST_NOW_MS) : isCached) continue;
      try {
        // A source may have the name in another Unicode form, which only a listing finds.
        if (!/^[ -~]*$/.test(key)) yield* this.list(directory);
        await this.#lookUpOnce(at);
      } catch (error) {
        if (!isCached) throw error;
      }
    }
  }

  /**
   * Merges the listings of a directory in all the sources that have it. A step takes a page of
   * each.
   */
  async *list(path: string): Job {
    const { tree, freshness } = this.#deps;
    if (!tree.directoryAt(path) || freshness.listingAge(path) < freshness.cacheMs) return;
    const { refreshes } = freshness;
    // A listing that began before an admin's refresh may be out of date, so another follows it.
    while ((yield* this.#listings.join(path, () => this.#list(path))) < refreshes) yield;
  }

  /** Lists a directory and all those below it. */
  listTree(path: string): Job {
    return this.#treeListings.join(path, () => this.#listTree(path));
  }

  /** Finds the files that a directory hides, before it is removed. */
  findHiddenFiles(path: string): Promise<void> {
    return noteHiddenFiles(this.#deps, path);
  }

  /** Joins the lookup of this path that is under way, unless that began before a refresh. */
  #lookUpOnce(path: string): Promise<void> {
    const { refreshes } = this.#deps.freshness;
    const running = this.#lookups.get(path) ?? {
      done: this.#lookUp(path).finally(() => this.#lookups.delete(path)),
      refreshes,
    };
    this.#lookups.set(path, running);
    const { done } = running;
    return running.refreshes === refreshes ? done : done.then(() => this.#lookUpOnce(path));
  }

  async #lookUp(path: string): Promise<void> {
    const { db, config, dirty, freshness, reconciler } = this.#deps;
    const [{ refreshes }, { sources }] = [freshness, config];
    await freshness.ask(async (overtaken) => {
      const answers = await askAbout(this.#deps, path);
      requireEnough(answers, config.settings.copies);
      if (sources !== config.sources) throw BEING_CHANGED;
      if (overtaken.has(path)) return;
      const isComplete = answers.every(({ failure }) => !failure);
      db.transact(() => {
        noteAnswers(this.#deps, path, answers);
        reconciler.reconcile(path);
        if (isComplete) dirty.markIfMisplaced(path);
      });
      if (refreshes === freshness.refreshes) freshness.noteLookedUp(path, isComplete);
    });
  }

  /**
   * Lists a directory, and gives the number of refreshes that there had been when the listing
   * began. It gives -1 if the listing has to be done again.
   */
  async *#list(path: string): Job<number> {
    const { config, inventory, tree, freshness } = this.#deps;
    const [{ refreshes }, { settings }] = [freshness, config];
    const listed = tree.directoryAt(path)?.ino;
    // An entry that is here already may be from a source that has left the mount since.
    const mayHaveStrays = !!listed && tree.hasEntries(listed);
    let cursors = inventory.at(path).directories.map((it): Cursor => ({ ...it, path, after: "" }));
    for (;;) {
      const next = await allOrFirstError(cursors.map((cursor) => this.#listPage(cursor)));
      cursors = next.filter(({ cursor }) => cursor !== undefined);
      if (cursors.length === 0) break;
      yield;
    }
    if (settings.copies > 1 || (mayHaveStrays && freshness.isListingVoid(path)))
      yield* this.#review(path);
    // If the directory was removed meanwhile and is there again, it lacks the earlier pages.
    if (tree.directoryAt(path)?.ino !== listed) return -1;
    if (listed) freshness.noteListed(path, refreshes === freshness.refreshes ? undefined : 0);
    return refreshes;
  }

  #listPage(from: Cursor): Promise<Cursor> {
    const { db, config, freshness } = this.#deps;
    const { sources } = config;
    return freshness.ask(async (overtaken) => {
      if (!sources.find(from.source)) throw BEING_CHANGED;
      const query = { prefix: from.key, limit: PAGE_KEYS, cursor: from.cursor };
      const page = { ...(await sources.call(from.source, "list", query)), after: from.after };
      if (sources !== config.sources) throw BEING_CHANGED;
      const after = db.transact(() => mergePage(this.#deps, from, page, overtaken));
      return { ...from, after, cursor: page.cursor };
    });
  }

  async *#listTree(path: string): Job {
    yield* this.list(path);
    for (const page of this.#deps.tree.pagesOf(path)) {
      for (const { key, kind } of page) {
        if (kind !== "directory") continue;
        yield;
        yield* this.#listTree(join(path, key));
      }
      if (page.length === PAGE_KEYS) yield;
    }
  }

  /**
   * After a whole listing, finds the files that lack a copy, and those that no source has any more.
   */
  async *#review(path: string): Job {
    const { db, tree, dirty, reconciler } = this.#deps;
    for (const page of tree.pagesOf(path)) {
      db.transact(() => {
        for (const { key } of page) {
          reconciler.reconcile(join(path, key));
          dirty.markIfMisplaced(join(path, key));
        }
      });
      if (page.length === PAGE_KEYS) yield;
    }
  }
}

/** Like `Promise.all`, but it waits for all the work to end before it throws. */
async function allOrFirstError<T>(work: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
