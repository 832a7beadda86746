import { LIMITS, SECOND } from "../../../protocol/model/limits.ts";
import { busy, EarlyReply } from "../../rpc/early-reply.ts";
import type { Job } from "../background.ts";
import { SharedJobs } from "../jobs/shared-jobs.ts";
import type { Holder } from "../state/inventory.ts";
import { atOrBelow, join, keysOf, split } from "../state/paths.ts";
import type { MountContext } from "../wiring.ts";
import { askAbout, requireEnough, takeIn } from "./lookup.ts";
import { mergePage } from "./merge.ts";

/** What was seen this lately is used even with no cache, or no call could ever go ahead. */
const JUST_NOW_MS = SECOND;
/** Older than any listing but one that a refresh has voided. */
const LONG_AGO_MS = 1e12;
const MAX_LOOKUPS = 20_000;
const PAGE_KEYS = LIMITS.listPageEntries;
const BEING_CHANGED = new EarlyReply(busy("the mount is being changed"));

/** How far the listing of a directory in one source has come. */
interface Cursor extends Holder {
  path: string;
  /** The last key so far, and the source's own token for the next page. */
  after: string;
  cursor?: string | undefined;
}

/** Asks the sources about a name or a directory, unless that was done lately. */
export class Explorer {
  readonly #mount: MountContext;
  /** When each name was looked up by itself. */
  readonly #lookedUp = new Map<string, number>();
  readonly #doubted = new Set<string>();
  readonly #running = new Map<string, { done: Promise<void>; refreshes: number }>();
  /** For each question under way: the paths written back since it was asked, which it may miss. */
  readonly #overtaken = new Set<Set<string>>();
  readonly #listings = new SharedJobs<number>(() => this.#mount.runtime);
  readonly #treeListings = new SharedJobs<void>(() => this.#mount.runtime);
  #refreshes = 0;

  constructor(mount: MountContext) {
    this.#mount = mount;
  }

  get cacheMs(): number {
    return Math.max(JUST_NOW_MS, this.#mount.settings.cacheSeconds * SECOND);
  }

  /** Looks up each name on the way. With `isUrgent`, the last one even if it is cached. */
  async *reach(path: string, isUrgent = false): Job {
    const { tree, dirty } = this.#mount;
    let reached = "";
    for (const key of keysOf(path)) {
      const directory = reached;
      if (!tree.directoryAt(directory)) return;
      reached = join(directory, key);
      const at = reached;
      tree.uncover(at);
      const isFresh = (ms: number) => this.#ageOf(at) < ms || dirty.isAtOrBelow(at);
      const isCached = isFresh(this.cacheMs);
      if (isUrgent && at === path ? isFresh(JUST_NOW_MS) : isCached) continue;
      try {
        // A source may spell it otherwise than the caller, which only a listing tells.
        if (!/^[ -~]*$/.test(key)) yield* this.list(directory);
        await this.#once(at, () => this.#lookUp(at));
      } catch (error) {
        if (!isCached) throw error;
      }
    }
  }

  /** Merges what the sources that have a directory hold in it, a page of each to a step. */
  async *list(path: string): Job {
    if (!this.#mount.tree.directoryAt(path) || this.#listingAge(path) < this.cacheMs) return;
    const refreshes = this.#refreshes;
    // One that was under way before a refresh may miss what the refresh was for.
    while ((yield* this.#listings.join(path, () => this.#list(path))) < refreshes) yield;
  }

  /** Lists a directory and all those below it. */
  listTree(path: string): Job {
    return this.#treeListings.join(path, () => this.#listTree(path));
  }

  wasListed(path: string): boolean {
    return this.#listingAge(path) < Infinity;
  }

  /** A directory that was made here has nothing in any source. */
  noteEmpty(path: string): void {
    this.#mount.db.run(
      "INSERT OR REPLACE INTO listings VALUES (?, ?)",
      path,
      this.#mount.runtime.now(),
    );
  }

  noteWrittenBack(path: string): void {
    for (const paths of this.#overtaken) {
      for (let at = path; at !== ""; at = split(at).directory) paths.add(at);
    }
  }

  /** The next call looks the name up again. */
  doubt(path: string): void {
    if (this.#doubted.size >= MAX_LOOKUPS) this.forgetAll();
    this.#doubted.add(path);
  }

  /** For an outsider's object that a write-back has met. No listing above it has it yet. */
  noteSurvivor(path: string): void {
    for (let at = path; at !== ""; at = split(at).directory) {
      this.doubt(at);
      this.#mount.db.run("UPDATE listings SET time = 0 WHERE path = ?", split(at).directory);
    }
  }

  forgetBelow(path: string): void {
    this.#lookedUp.clear();
    this.#mount.db.run(`DELETE FROM listings WHERE ${atOrBelow("path")}`, path);
  }

  forgetAll(): void {
    this.#refreshes++;
    this.#doubted.clear();
    this.#lookedUp.clear();
    this.#mount.db.run("UPDATE listings SET time = 0 WHERE time > 0");
  }

  #ageOf(path: string): number {
    if (this.#doubted.has(path)) return Infinity;
    const time = this.#lookedUp.get(path);
    const age = time === undefined ? Infinity : Math.abs(this.#mount.runtime.now() - time);
    return Math.min(age, this.#listingAge(split(path).directory));
  }

  #listingAge(path: string): number {
    const time = this.#mount.db.value<number>("SELECT time FROM listings WHERE path = ?", path);
    return time === undefined ? Infinity : Math.abs(this.#mount.runtime.now() - time);
  }

  async #lookUp(path: string): Promise<void> {
    const mount = this.#mount;
    const [refreshes, { sources }] = [this.#refreshes, mount];
    await this.#unlessOvertaken(async (overtaken) => {
      const findings = await askAbout(mount, path);
      requireEnough(findings, mount.settings.copies);
      if (sources !== mount.sources) throw BEING_CHANGED;
      if (overtaken.has(path)) return;
      const isComplete = findings.every(({ failure }) => !failure);
      mount.db.transact(() => {
        takeIn(mount, path, findings);
        mount.tree.reconcile(path);
        if (isComplete) mount.dirty.balance(path);
      });
      if (refreshes !== this.#refreshes) return;
      this.#doubted.delete(path);
      if (this.#lookedUp.size >= MAX_LOOKUPS) this.#lookedUp.clear();
      // What lacks a source's answer is good only for a moment.
      this.#lookedUp.set(path, mount.runtime.now() - (isComplete ? 0 : this.cacheMs - JUST_NOW_MS));
    });
  }

  /** Gives the number of refreshes that there had been when it began. */
  async *#list(path: string): Job<number> {
    const { db, inventory, runtime, settings, tree } = this.#mount;
    const refreshes = this.#refreshes;
    const listed = tree.directoryAt(path)?.ino;
    // Only an entry from before can be one that a source has taken along when it left.
    const mayHaveStrays = !!listed && this.#mount.store.entries.anyIn(listed);
    let cursors = inventory.at(path).directories.map((it): Cursor => ({ ...it, path, after: "" }));
    for (;;) {
      const next = await allOrFirstError(cursors.map((cursor) => this.#listPage(cursor)));
      cursors = next.filter(({ cursor }) => cursor !== undefined);
      if (cursors.length === 0) break;
      yield;
    }
    if (settings.copies > 1 || (mayHaveStrays && this.#listingAge(path) > LONG_AGO_MS))
      yield* this.#review(path);
    const time = refreshes === this.#refreshes ? runtime.now() : 0;
    // A directory that was removed meanwhile, and is there again, lacks the earlier pages.
    if (tree.directoryAt(path)?.ino !== listed) return -1;
    if (listed) db.run("INSERT OR REPLACE INTO listings VALUES (?, ?)", path, time);
    return refreshes;
  }

  #listPage(from: Cursor): Promise<Cursor> {
    const { sources, db } = this.#mount;
    return this.#unlessOvertaken(async (overtaken) => {
      if (!sources.find(from.source)) throw BEING_CHANGED;
      const query = { prefix: from.key, limit: PAGE_KEYS, cursor: from.cursor };
      const page = { ...(await sources.call(from.source, "list", query)), after: from.after };
      if (sources !== this.#mount.sources) throw BEING_CHANGED;
      const after = db.transact(() => mergePage(this.#mount, from, page, overtaken));
      return { ...from, after, cursor: page.cursor };
    });
  }

  async *#listTree(path: string): Job {
    yield* this.list(path);
    for (const page of this.#mount.tree.pagesOf(path)) {
      for (const { key, kind } of page) {
        if (kind !== "directory") continue;
        yield;
        yield* this.#listTree(join(path, key));
      }
      if (page.length === PAGE_KEYS) yield;
    }
  }

  /** Only now is it known which copies are missing, and what a source that has left took along. */
  async *#review(path: string): Job {
    const { tree, dirty, db } = this.#mount;
    for (const page of tree.pagesOf(path)) {
      db.transact(() => {
        for (const { key } of page) {
          tree.reconcile(join(path, key));
          dirty.balance(join(path, key));
        }
      });
      if (page.length === PAGE_KEYS) yield;
    }
  }

  #unlessOvertaken<T>(work: (overtaken: ReadonlySet<string>) => Promise<T>): Promise<T> {
    const overtaken = new Set<string>();
    this.#overtaken.add(overtaken);
    return work(overtaken).finally(() => this.#overtaken.delete(overtaken));
  }

  /** Joins the same question if it is under way, unless that was asked before a refresh. */
  #once(key: string, work: () => Promise<void>): Promise<void> {
    const refreshes = this.#refreshes;
    const running = this.#running.get(key) ?? {
      done: work().finally(() => this.#running.delete(key)),
      refreshes,
    };
    this.#running.set(key, running);
    const { done } = running;
    return running.refreshes === refreshes ? done : done.then(() => this.#once(key, work));
  }
}

/** Unlike `Promise.all`, it leaves nothing running. */
async function allOrFirstError<T>(work: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
