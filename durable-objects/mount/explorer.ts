import { LIMITS, SECOND } from "../../protocol/limits.ts";
import { busy, Detour } from "../common/detour.ts";
import type { MountContext } from "./context.ts";
import type { Holder } from "./inventory.ts";
import { askAbout, requireEnough, takeIn } from "./lookup.ts";
import { mergePage } from "./merge.ts";
import { atOrBelow, join, keysOf, split } from "./paths.ts";

/** What was seen this lately is used even with no cache, or no call could ever go ahead. */
const JUST_NOW_MS = SECOND;
/** Older than any listing but one that a refresh has voided. */
const LONG_AGO_MS = 1e12;
const MAX_LOOKUPS = 20_000;
const PAGE_KEYS = LIMITS.listPageEntries;
const BEING_CHANGED = new Detour(busy("the mount is being changed"));

/** Asks the sources about a name or a directory, unless that was done lately. */
export class Explorer {
  readonly #mount: MountContext;
  /** When each name was looked up by itself. */
  readonly #lookedUp = new Map<string, number>();
  readonly #running = new Map<string, { done: Promise<void>; refreshes: number }>();
  /** For each question under way: the paths written back since it was asked, which it may miss. */
  readonly #overtaken = new Set<Set<string>>();
  #refreshes = 0;

  constructor(mount: MountContext) {
    this.#mount = mount;
  }

  get cacheMs(): number {
    return Math.max(JUST_NOW_MS, this.#mount.settings.cacheSeconds * SECOND);
  }

  /** Looks up each name on the way. With `isUrgent`, the last one even if it is cached. */
  async reach(path: string, isUrgent = false): Promise<void> {
    const { tree, dirty } = this.#mount;
    let reached = "";
    for (const key of keysOf(path)) {
      if (!tree.directoryAt(reached)) return;
      reached = join(reached, key);
      const at = reached;
      const isFresh = (ms: number) => this.#ageOf(at) < ms || dirty.isAtOrBelow(at);
      const isCached = isFresh(this.cacheMs);
      if (isUrgent && at === path ? isFresh(JUST_NOW_MS) : isCached) continue;
      await this.#once(`name ${at}`, () => this.#lookUp(at)).catch((error: unknown) => {
        if (!isCached) throw error;
      });
    }
  }

  /** Merges what the sources that have a directory hold in it. */
  async list(path: string, maxAgeMs = this.cacheMs): Promise<void> {
    const { db, inventory, tree, runtime } = this.#mount;
    if (!tree.directoryAt(path) || this.#listingAge(path) < maxAgeMs) return;
    await this.#once(`list ${path}`, async () => {
      const refreshes = this.#refreshes;
      const holders = inventory.at(path).directories;
      await allOrFirstError(holders.map((holder) => this.#listSource(path, holder)));
      if (this.#mount.settings.copies > 1 || this.#listingAge(path) > LONG_AGO_MS)
        this.#review(path);
      const time = refreshes === this.#refreshes ? runtime.now() : 0;
      db.run("INSERT OR REPLACE INTO listings VALUES (?, ?)", path, time);
    });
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
    this.#lookedUp.set(path, -Infinity);
  }

  forgetBelow(path: string): void {
    this.#lookedUp.clear();
    this.#mount.db.run(`DELETE FROM listings WHERE ${atOrBelow("path")}`, path);
  }

  forgetAll(): void {
    this.#refreshes++;
    this.#lookedUp.clear();
    this.#mount.db.run("UPDATE listings SET time = 0 WHERE time > 0");
  }

  #ageOf(path: string): number {
    const time = this.#lookedUp.get(path);
    if (time === -Infinity) return Infinity;
    const age = time === undefined ? Infinity : Math.abs(this.#mount.runtime.now() - time);
    return Math.min(age, this.#listingAge(split(path).directory));
  }

  #listingAge(path: string): number {
    const time = this.#mount.db.value<number>("SELECT time FROM listings WHERE path = ?", path);
    return time === undefined ? Infinity : Math.abs(this.#mount.runtime.now() - time);
  }

  async #lookUp(path: string): Promise<void> {
    const mount = this.#mount;
    const { directory, name } = split(path);
    const [refreshes, { sources }] = [this.#refreshes, mount];
    // A source may spell it otherwise than the caller, which only a listing tells.
    if (!/^[ -~]*$/.test(name)) await this.list(directory);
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
      if (this.#lookedUp.size >= MAX_LOOKUPS) this.#lookedUp.clear();
      // What lacks a source's answer is good only for a moment.
      this.#lookedUp.set(path, mount.runtime.now() - (isComplete ? 0 : this.cacheMs - JUST_NOW_MS));
    });
  }

  async #listSource(path: string, holder: Holder): Promise<void> {
    const { sources, db } = this.#mount;
    const query = { prefix: holder.key, limit: PAGE_KEYS };
    let after = "";
    let cursor: string | undefined;
    do {
      await this.#unlessOvertaken(async (overtaken) => {
        const page = {
          ...(await sources.call(holder.source, "list", { ...query, cursor })),
          after,
        };
        if (sources !== this.#mount.sources) throw BEING_CHANGED;
        after = db.transact(() => mergePage(this.#mount, { ...holder, path }, page, overtaken));
        cursor = page.cursor;
      });
    } while (cursor !== undefined);
  }

  /** Only now is it known which copies are missing, and what a source that has left took along. */
  #review(path: string): void {
    const { tree, dirty, db } = this.#mount;
    for (const page of tree.pagesOf(path)) {
      db.transact(() => {
        for (const { key } of page) {
          tree.reconcile(join(path, key));
          dirty.balance(join(path, key));
        }
      });
    }
  }

  async #unlessOvertaken(work: (overtaken: ReadonlySet<string>) => Promise<void>): Promise<void> {
    const overtaken = new Set<string>();
    this.#overtaken.add(overtaken);
    await work(overtaken).finally(() => this.#overtaken.delete(overtaken));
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
async function allOrFirstError(work: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(work)) {
    if (outcome.status === "rejected") throw outcome.reason;
  }
}
