import { SECOND } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import type { MountConfig } from "./config.ts";
import { atOrBelow, split } from "./paths.ts";

/** An answer this recent is used even with caching off, or no call could ever go ahead. */
export const JUST_NOW_MS = SECOND;
/** A listing is older than this only if it has been voided: made stale by setting its time to 0. */
const LONG_AGO_MS = 1e12;
const MAX_LOOKUPS = 20_000;

interface Deps {
  db: Database;
  runtime: Runtime;
  config: Pick<MountConfig, "settings">;
}

/**
 * When the sources were last asked about each name and directory. It errs only towards stale, which
 * costs a lookup. The times of listings are stored, and those of single names are kept in memory.
 */
export class Freshness {
  /** How often everything has been made stale. An answer from before the last time is not fresh. */
  refreshes = 0;
  readonly #deps: Deps;
  readonly #lookedUp = new Map<string, number>();
  readonly #doubted = new Set<string>();
  /**
   * For each question that is under way: the paths that have been written back since it was asked.
   */
  readonly #overtaken = new Set<Set<string>>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get cacheMs(): number {
    return Math.max(JUST_NOW_MS, this.#deps.config.settings.cacheSeconds * SECOND);
  }

  /** How long ago a name was looked up, by itself or in a listing of its directory. */
  ageOf(path: string): number {
    if (this.#doubted.has(path)) return Infinity;
    return Math.min(this.#ageAt(this.#lookedUp.get(path)), this.listingAge(split(path).directory));
  }

  listingAge(path: string): number {
    return this.#ageAt(
      this.#deps.db.value<number>("SELECT time FROM listings WHERE path = ?", path),
    );
  }

  wasListed(path: string): boolean {
    return this.listingAge(path) < Infinity;
  }

  /** Whether a directory has no listing, or only one that has been voided. */
  isListingVoid(path: string): boolean {
    return this.listingAge(path) > LONG_AGO_MS;
  }

  /** A lookup that lacks some source's answer is good only for a moment. */
  noteLookedUp(path: string, isComplete: boolean): void {
    this.#doubted.delete(path);
    if (this.#lookedUp.size >= MAX_LOOKUPS) this.#lookedUp.clear();
    this.#lookedUp.set(
      path,
      this.#deps.runtime.now() - (isComplete ? 0 : this.cacheMs - JUST_NOW_MS),
    );
  }

  noteListed(path: string, time = this.#deps.runtime.now()): void {
    this.#deps.db.run("INSERT OR REPLACE INTO listings (path, time) VALUES (?, ?)", path, time);
  }

  /** Asks the sources something. Their answer may be out of date for the paths in `overtaken`. */
  ask<T>(question: (overtaken: ReadonlySet<string>) => Promise<T>): Promise<T> {
    const overtaken = new Set<string>();
    this.#overtaken.add(overtaken);
    return question(overtaken).finally(() => this.#overtaken.delete(overtaken));
  }

  noteWrittenBack(path: string): void {
    for (const paths of this.#overtaken) {
      for (let at = path; at !== ""; at = split(at).directory) paths.add(at);
    }
  }

  /** Makes the next call look the name up again. */
  doubt(path: string): void {
    if (this.#doubted.size >= MAX_LOOKUPS) this.forgetAll();
    this.#doubted.add(path);
  }

  /**
   * Makes a name and all above it stale, after a write-back has found an outsider's object there.
   * No cached listing has that object yet.
   */
  doubtWithAncestors(path: string): void {
    for (let at = path; at !== ""; at = split(at).directory) {
      this.doubt(at);
      this.#deps.db.run("UPDATE listings SET time = 0 WHERE path = ?", split(at).directory);
    }
  }

  forgetBelow(path: string): void {
    this.#lookedUp.clear();
    this.#deps.db.run(`DELETE FROM listings WHERE ${atOrBelow("path")}`, path);
  }

  forgetAll(): void {
    this.refreshes++;
    this.#doubted.clear();
    this.#lookedUp.clear();
    this.#deps.db.run("UPDATE listings SET time = 0 WHERE time > 0");
  }

  #ageAt(time: number | undefined): number {
    return time === undefined ? Infinity : Math.abs(this.#deps.runtime.now() - time);
  }
}
