/** What a transaction depends on when it has looked at a path, and whether that still holds. */
import { conflict, type LogicalLease, type Read } from "../../../../protocol/wire/transactions.ts";
import type { Resolver } from "../../namespace/resolver.ts";
import type { Store } from "../../wiring.ts";

export type Observation = ReturnType<Resolver["furthest"]>;

export function sight(resolve: Resolver, at: string, listing: boolean): Observation {
  const sighting = resolve.furthest(at);
  if (listing && sighting.ending === "self") resolve.await([sighting.keys], "listing");
  return sighting;
}

/** Every change moves a `ctime` on. A directory's does with each name, so only a listing has it. */
export function printOf(sighting: Observation, listing: boolean): string {
  const { keys, ending, directory, entry, isCutShort } = sighting;
  if (ending === "self") return `${directory.ino} ${listing ? directory.ctime : directory.mode}`;
  if (!entry) return `${keys.length}`;
  if (entry.kind === "directory") return `${keys.length} ${entry.ino}`;
  if (!isCutShort) return `${entry.ino}@${entry.ctime}`;
  return `${keys.length} ${entry.kind === "file" ? "file" : entry.ino}`;
}

export function requireUnchanged(
  resolve: Resolver,
  { at, listing = false, print }: Read,
): Observation {
  const sighting = sight(resolve, at, listing);
  if (printOf(sighting, listing) !== print) throw conflict(at.replace(/\/\.$/, ""));
  return sighting;
}

export function renew(store: Store, resolve: Resolver, read: Read): LogicalLease {
  return store.versions.leaseOf(requireUnchanged(resolve, read).keys, read.listing ?? false);
}
