/**
 * The rules of the operations that may span shards. Each looks at sites, as their owners describe
 * them, and returns the changes to make. A shard that owns everything in the plan applies it at
 * once; otherwise a coordinator makes the same plan, from locked sites, and commits it.
 */
import { FsError } from "../../protocol/errors.ts";
import type { Arguments } from "../../protocol/operations.ts";
import { type Ending, startsWith } from "../../protocol/path.ts";
import type { Kind } from "../../protocol/results.ts";
import { childSlot } from "../../protocol/slots.ts";
import type { Grant } from "./reservation-plans.ts";

/** One directory on the way from the root. */
export interface Link {
  id: number;
  key: string;
  slot: number;
}

/** A name in a directory, whether or not anything has it. */
export interface Site {
  keys: readonly string[];
  ending: Ending;
  /** The directories below the root, down to and including the parent. */
  chain: Link[];
  parent: Link;
  name: string;
  key: string;
  /** `slot` means something only for a directory. */
  entry: { ino: number; kind: Kind; slot: number; name: string; etag: string } | undefined;
  isReserved: boolean;
}

/** A step of a plan. Every shard that takes part gets them all, and does what concerns it. */
export type Change =
  | { kind: "addDirectory"; chain: Link[]; parent: Link; added: Link; name: string; mode: number }
  | { kind: "removeEntry"; parent: Link; key: string }
  | { kind: "removeDirectory"; removed: Link; onlyIfEmpty: boolean }
  | { kind: "moveEntry"; ino: number; from: Link; to: Link; name: string; key: string }
  | { kind: "moveDirectory"; id: number; chain: Link[]; key: string }
  /** The name changes, if its reservations allow. With `vacates`, they end. */
  | { kind: "changeName"; keys: readonly string[]; vacates: boolean }
  | { kind: "reserve"; grant: Grant }
  | { kind: "renew"; keys: readonly string[]; token: string; expires: number | null };

export interface Plan {
  changes: Change[];
  /** The paths that change, with all that is below them. */
  paths: (readonly string[])[];
  /** Whose owners take part. Any shard may hold a directory as an ancestor of one of its own. */
  slots: number[] | "all";
}

export function planMkdir(site: Site, mode: number, ino: number): Plan {
  if (site.ending === "self" || site.entry) throw new FsError("EEXIST");
  const { chain, parent, name, key } = site;
  const added = { id: ino, key, slot: childSlot(parent.slot, key) };
  return {
    changes: [naming(site, false), { kind: "addDirectory", chain, parent, added, name, mode }],
    paths: [site.keys],
    slots: [parent.slot, added.slot],
  };
}

export function planRmdir(site: Site): Plan {
  const { kind, slot } = entryToRemove(site);
  if (kind !== "directory") throw new FsError("ENOTDIR");
  return {
    changes: [naming(site, true), ...removal(site, true)],
    paths: [site.keys],
    slots: site.isReserved ? "all" : [site.parent.slot, slot],
  };
}

export function planRemove(site: Site): Plan {
  const isDirectory = entryToRemove(site).kind === "directory";
  if (!isDirectory && site.ending === "slash") throw new FsError("ENOTDIR");
  return {
    changes: [naming(site, true), ...removal(site, false)],
    paths: [site.keys],
    slots: isDirectory ? "all" : [site.parent.slot],
  };
}

/** The checks come in Linux's order, so that a call with two faults reports the same one. */
export function planRename(from: Site, to: Site, { replace, ifMatch }: Arguments<"rename">): Plan {
  if (from.ending === "self" || to.ending === "self") throw new FsError("EBUSY");
  if (!from.entry) throw new FsError("ENOENT");
  const { ino, kind } = from.entry;
  const isDirectory = kind === "directory";
  if (!isDirectory && (from.ending === "slash" || to.ending === "slash")) {
    throw new FsError("ENOTDIR");
  }
  if (ifMatch !== undefined && ifMatch !== from.entry.etag) {
    throw new FsError("EPRECONDITION", "the file has changed");
  }
  if (to.entry && replace === "nothing") throw new FsError("EEXIST");
  if (to.entry?.ino === ino) return { changes: [], paths: [], slots: [] };
  if (startsWith(to.keys, from.keys)) throw new FsError("EINVAL");
  if (startsWith(from.keys, to.keys)) throw new FsError("ENOTEMPTY");
  const replacesDirectory = to.entry?.kind === "directory";
  if (to.entry && isDirectory !== replacesDirectory && replace !== "anything") {
    throw new FsError(isDirectory ? "ENOTDIR" : "EISDIR");
  }

  const { key, chain } = to;
  // A name that is taken over keeps the spelling that it was first written in.
  const name = to.entry?.name ?? to.name;
  const isEverywhere = isDirectory || replacesDirectory;
  // Programs save by renaming a new file over the one that they have locked, so that lock stays.
  const changes = [naming(from, true), naming(to, isEverywhere)];
  changes.push(...removal(to, replace !== "anything"));
  changes.push({ kind: "moveEntry", ino, from: from.parent, to: to.parent, name, key });
  if (isDirectory) changes.push({ kind: "moveDirectory", id: ino, chain, key });
  return {
    changes,
    paths: [from.keys, to.keys],
    slots: isEverywhere ? "all" : [from.parent.slot, to.parent.slot],
  };
}

function entryToRemove(site: Site) {
  if (site.ending === "self") throw new FsError(site.keys.length === 0 ? "EBUSY" : "EINVAL");
  if (!site.entry) throw new FsError("ENOENT");
  return site.entry;
}

function naming({ keys }: Site, vacates: boolean): Change {
  return { kind: "changeName", keys, vacates };
}

function removal({ parent, key, entry }: Site, onlyIfEmpty: boolean): Change[] {
  if (!entry) return [];
  const changes: Change[] = [{ kind: "removeEntry", parent, key }];
  if (entry.kind === "directory") {
    const removed = { id: entry.ino, key, slot: entry.slot };
    changes.push({ kind: "removeDirectory", removed, onlyIfEmpty });
  }
  return changes;
}
