/** What a walk is asked for, and what it gives. */
import type { ErrorCode } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import type { ScanArguments, ScannedEntry, ScannedListing } from "../../../protocol/wire/scans.ts";

export interface TreeOptions extends Omit<ScanArguments, "top" | "from" | "limit"> {
  /**
   * Says whether to walk a subdirectory, by its path below the top. It is asked once for each, and
   * only when the consumer has finished with the parent's last listing.
   */
  enters?: ((below: string) => boolean | Promise<boolean>) | undefined;
  /** A subdirectory that fails with one of these is skipped. By default, one that has gone is. */
  skips?: readonly ErrorCode[] | undefined;
  /** Takes the place of `skips`: a subdirectory that fails is skipped, unless this throws. */
  onError?: ((below: string, error: unknown) => void) | undefined;
  /**
   * Asks for each file's DAV locks, and its xattrs whose names start with this. No scan has those,
   * so each directory is then listed by its path, and comes without its own `stat`.
   */
  notes?: string | undefined;
  signal?: AbortSignal | undefined;
}

/** A directory's entries in the order of their keys. A big directory has several in a row. */
export interface Listing extends Pick<ScannedListing, "ino" | "totals"> {
  /** The directory's path below the top, which is "" for the top itself. */
  below: string;
  /** The number of names in `below`. */
  depth: number;
  /** The directory's own attributes. Its first listing has them, if `stats` are wanted. */
  stat?: Stat | undefined;
  /** Without `totals`, a walk that wants those gives every entry, with a file's `stat`. */
  entries: ScannedEntry[];
  isFirst: boolean;
  /** A directory that is removed while it is being listed has no last listing. */
  isLast: boolean;
}

/** A directory that a walk has yet to list, or to finish. */
export interface Pending {
  below: string;
  keys: string[];
  /** It is unknown if the parent was listed by its path. */
  inode?: ScannedEntry["inode"];
  /** The last key that is done. */
  after?: string | undefined;
}

export function join(directory: string, name: string): string {
  if (directory === "" || name === "") return directory + name;
  return directory.endsWith("/") ? directory + name : `${directory}/${name}`;
}

/** Adds the subdirectories in a listing to `pending`, as far as the walk has anything to say of them. */
export function addSubdirectories(
  pending: Pending[],
  parent: Pending,
  entries: readonly ScannedEntry[],
  { wants, depth = Infinity }: TreeOptions,
): void {
  if (wants !== "stats" && parent.keys.length + 1 >= depth) return;
  for (const { name, kind, inode } of entries) {
    if (kind !== "directory") continue;
    pending.push({ below: join(parent.below, name), keys: [...parent.keys, keyOf(name)], inode });
  }
}
