/**
 * What a user's transaction depends on once it has looked at a path, and whether that still holds.
 */

import { conflict, type LogicalLease, type Read } from "../../../../protocol/wire/transactions.ts";
import type { Resolver } from "../../namespace/resolver.ts";
import type { Versions } from "./versions.ts";

export type Observation = ReturnType<Resolver["furthest"]>;

/** With `listing`, the transaction also depends on a directory's names. */
export function observePath(resolve: Resolver, at: string, listing: boolean): Observation {
  const seen = resolve.furthest(at);
  if (listing && seen.ending === "self") resolve.waitFor([seen.keys], "listing");
  return seen;
}

/**
 * A text that changes whenever what was observed does. Every change moves a file's `ctime` on. A
 * directory's moves with each of its names, so only a listing depends on that. Clients hold these
 * across a deploy, so their form never changes.
 */
export function fingerprintObservation(seen: Observation, listing: boolean): string {
  const { keys, ending, directory, entry, isCutShort } = seen;
  if (ending === "self")
    return `${directory.ino} ${listing ? directory.ctime : permissionsOf(directory)}`;
  if (!entry) return `${keys.length}`;
  if (entry.kind === "directory") return `${keys.length} ${entry.ino}`;
  if (!isCutShort) return `${entry.ino}@${entry.ctime}`;
  return `${keys.length} ${entry.kind === "file" ? "file" : entry.ino}`;
}

function permissionsOf({ mode, uid, gid }: Observation["directory"]): string {
  return uid || gid ? `${mode} ${uid ?? 0}:${gid ?? 0}` : `${mode}`;
}

/** Throws ECONFLICT unless the path still looks as it did when it was read. */
export function requireUnchanged(
  resolve: Resolver,
  { at, listing = false, print }: Read,
): Observation {
  const seen = observePath(resolve, at, listing);
  if (fingerprintObservation(seen, listing) !== print) throw conflict(at.replace(/\/\.$/, ""));
  return seen;
}

/** Checks a read, and gives it a logical lease that reaches to the present. */
export function renewRead(
  versions: Pick<Versions, "leaseOf">,
  resolve: Resolver,
  read: Read,
): LogicalLease {
  return versions.leaseOf(requireUnchanged(resolve, read).keys, read.listing ?? false);
}
