import type { Directory, EntryHead } from "../../../../protocol/format/inode.ts";
import { Globs } from "../../../../protocol/model/globs.ts";
import type { Keys } from "../../../../protocol/model/keys.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import type { Kind } from "../../../../protocol/model/rules.ts";
import {
  comparePositions,
  type ScanArguments,
  type ScannedEntry,
  type ScannedListing,
  type ScanPosition,
} from "../../../../protocol/wire/scans.ts";
import { statOf } from "../../namespace/stat.ts";
import type { Entries } from "../../rows/entries.ts";
import type { OwnedSlots } from "../../rows/owned-slots.ts";
import type { Skeleton } from "../../rows/skeleton.ts";
import type { MountPoints } from "../mount-points/mount-points.ts";
import type { PageBudget } from "./budget.ts";
import { type ScannedSkeleton, SkeletonCursor, type SkeletonRow } from "./skeleton-cursor.ts";
import { type SmallFileDeps, SmallFileSearch } from "./small-files.ts";

export interface ScanDeps extends SmallFileDeps {
  slots: OwnedSlots;
  skeleton: ScannedSkeleton & Pick<Skeleton, "get" | "require" | "chainTo">;
  entries: Pick<Entries, "page" | "require">;
  mountPoints: Pick<MountPoints, "covers">;
}

const ENTRIES_AT_ONCE = 250;

/**
 * Makes one page of a scan. Just after a split, the skeleton may have rows that are out of date, but
 * none of those leads to a directory that this shard owns.
 */
export class Scan {
  readonly listings: ScannedListing[] = [];
  readonly #deps: ScanDeps;
  readonly #args: ScanArguments;
  readonly #budget: PageBudget;
  readonly #exclude: Globs | undefined;
  readonly #include: Globs | undefined;
  readonly #search: SmallFileSearch | undefined;
  /** The listings and entries so far. */
  #count = 0;

  constructor(deps: ScanDeps, args: ScanArguments, budget: PageBudget) {
    this.#deps = deps;
    this.#args = args;
    this.#budget = budget;
    const { exclude, search } = args;
    this.#exclude = exclude && new Globs(exclude);
    this.#include = search?.include && new Globs(search.include);
    this.#search = search && new SmallFileSearch(deps, search.query, budget);
  }

  /** Fills the page, and gives the start of the next. However little it may spend, it gets further. */
  run(top: Directory, topKeys: Keys): ScanPosition | undefined {
    const { skeleton, slots } = this.#deps;
    const { from, depth = Infinity, limit } = this.#args;
    const cursor = new SkeletonCursor(skeleton, this.#budget, top, from.keys);
    for (let row = cursor.row; row; row = cursor.row) {
      const { keys } = cursor;
      const isStart = comparePositions({ keys }, from) <= 0;
      const isLeftOut = this.#isLeftOut(topKeys, keys);
      if (!isStart && this.#isFull(limit)) return { keys };
      if (!isLeftOut && slots.owns(row.slot)) {
        const { until } = this.#list(row, keys, isStart ? from.after : undefined);
        if (until !== undefined) return { keys, after: until };
      }
      if (isLeftOut || keys.length >= depth) cursor.skip();
      else cursor.enter();
    }
    return undefined;
  }

  /** The client asks for a mount by its path, and learns in the same way that a path is too long. */
  #isLeftOut(topKeys: Keys, keys: Keys): boolean {
    const path = [...topKeys, ...keys];
    const { length } = path.join("/");
    this.#budget.spend("steps", length);
    if (length >= LIMITS.pathBytes || this.#deps.mountPoints.covers(path)) return true;
    return keys.length > 0 && !this.#isWanted(keys, "directory");
  }

  #list({ ino, slot }: SkeletonRow, keys: Keys, after: string | undefined): ScannedListing {
    const { wants, depth = Infinity } = this.#args;
    const listing: ScannedListing = { ino, entries: [], after };
    this.listings.push(listing);
    this.#count++;
    if (wants === "totals") listing.totals = { files: 0, bytes: 0 };
    if (wants === "stats") {
      listing.stat = statOf(this.#deps.skeleton.require(ino), "directory", 0, slot);
      this.#budget.spend("rows", 1);
    }
    if (keys.length >= depth) return listing;

    const limit = after === undefined ? this.#args.limit : LIMITS.scanPageEntries;
    let last: string | undefined;
    for (const row of this.#rowsIn(ino, after)) {
      if (last !== undefined && this.#isFull(limit)) {
        listing.until = last;
        break;
      }
      last = row.key;
      const entry =
        this.#isWanted([...keys, row.key], row.kind) && this.#entryOf(row, slot, listing);
      if (!entry) continue;
      listing.entries.push(entry);
      this.#count++;
      this.#budget.spend("characters", entry.name.length);
    }
    return listing;
  }

  #entryOf(row: EntryHead, slot: number, { totals }: ScannedListing): ScannedEntry | undefined {
    const { name, kind, size } = row;
    if (kind === "directory") return { name, kind, inode: { ino: row.ino, slot: row.slot } };
    if (this.#search) {
      const lines = kind === "file" ? this.#search.linesIn(row) : [];
      return lines?.length === 0 ? undefined : { name, kind, lines };
    }
    switch (this.#args.wants) {
      case "names":
        return { name, kind };
      case "stats":
        return { name, kind, stat: statOf(row, kind, size, slot) };
      case "totals":
        if (totals && kind === "file") {
          totals.files++;
          totals.bytes += size;
        }
        return undefined;
    }
  }

  *#rowsIn(directory: number, after = ""): Generator<EntryHead> {
    for (let last: string | undefined = after; last !== undefined; ) {
      const rows: EntryHead[] = this.#deps.entries.page(directory, last, ENTRIES_AT_ONCE);
      this.#budget.spend("rows", 1 + rows.length);
      yield* rows;
      last = rows[ENTRIES_AT_ONCE - 1]?.key;
    }
  }

  #isWanted(keys: Keys, kind: Kind): boolean {
    const isDirectory = kind === "directory";
    const meter = { steps: keys.length };
    const isWanted =
      !this.#exclude?.matches(keys, isDirectory, meter) &&
      (isDirectory || (this.#include?.matches(keys, false, meter) ?? true));
    this.#budget.spend("steps", meter.steps);
    return isWanted;
  }

  #isFull(limit: number): boolean {
    return this.#count >= limit || this.#budget.isSpent;
  }
}
