/**
 * A scan is a shard's part of a walk: the listings of all the directories that it owns below one
 * directory, the top, in pages. They come depth first, and in the order of their keys.
 */
import * as v from "valibot";
import { LIMITS } from "../model/limits.ts";
import { compareKeys } from "../model/path.ts";
import { count, shardDepth, slot, wholeNumber } from "./fields.ts";
import { foundLine, query } from "./grep.ts";
import { listed, stat } from "./results.ts";

/** A directory, by its keys below the top, and the last key in it that is done. */
const position = v.object({
  /** A scan can stop at a directory one level below the longest path, which it leaves out. */
  keys: v.pipe(v.array(v.string()), v.maxLength(LIMITS.pathBytes / 2 + 1)),
  after: v.optional(v.string()),
});
export type ScanPosition = v.InferOutput<typeof position>;

const globs = v.pipe(
  v.array(v.pipe(v.string(), v.nonEmpty())),
  v.check(
    (all) => all.join("").length <= LIMITS.globsLength,
    `expected globs of at most ${LIMITS.globsLength} characters in all`,
  ),
);

export const scanArguments = v.object({
  /** The top's inode number. */
  top: count,
  from: position,
  /**
   * - `names`: the name and kind of each entry.
   * - `stats`: those, with the `stat` of each file, symlink and listed directory.
   * - `totals`: only subdirectories, and the number and size of the files.
   */
  wants: v.picklist(["names", "stats", "totals"]),
  /** A directory this far below the top comes without entries. */
  depth: v.optional(count),
  /** What to leave out, with all that is below it. */
  exclude: v.optional(globs),
  /** Searches the files that `include` matches, and leaves out those known to have no match. */
  search: v.optional(v.object({ query, include: v.optional(globs) })),
  /** The listings and entries in a page. A directory that is continued may fill a whole one. */
  limit: wholeNumber(1, LIMITS.scanPageEntries),
});
export type ScanArguments = v.InferOutput<typeof scanArguments>;

const scannedEntry = v.object({
  ...listed.entries,
  /** Where a subdirectory's own listing is. */
  inode: v.optional(v.object({ ino: count, slot })),
  /** What a search has found in a file. Without it, the file has yet to be searched. */
  lines: v.optional(v.array(foundLine)),
});
export type ScannedEntry = v.InferOutput<typeof scannedEntry>;

const scannedListing = v.object({
  ino: count,
  stat: v.optional(stat),
  entries: v.array(scannedEntry),
  totals: v.optional(v.object({ files: count, bytes: v.number() })),
  /** The key after which it starts, unless it starts the directory. */
  after: v.optional(v.string()),
  /** The key with which it ends, unless it ends the directory. */
  until: v.optional(v.string()),
});
export type ScannedListing = v.InferOutput<typeof scannedListing>;

export const scanPage = v.object({
  listings: v.array(scannedListing),
  /** Where the next page starts, unless this is the last. */
  next: v.optional(position),
  range: v.object({ index: count, depth: shardDepth }),
  baseDepth: shardDepth,
});
export type ScanPage = v.InferOutput<typeof scanPage>;

/** The order of a scan, in which all of a directory's entries come before its subdirectories. */
export function comparePositions(a: ScanPosition, b: ScanPosition): number {
  for (const [depth, key] of a.keys.entries()) {
    const other = b.keys[depth];
    if (other === undefined) return 1;
    if (key !== other) return compareKeys(key, other);
  }
  return a.keys.length - b.keys.length || compareKeys(a.after ?? "", b.after ?? "");
}
