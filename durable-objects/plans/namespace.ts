/**
 * The operations that may span shards. Each looks at sites, as their owners describe
 * them, and returns the changes to make. A shard that owns everything in the plan applies it at
 * once; otherwise a coordinator makes the same plan, from locked sites, and commits it.
 */
import type { Extent } from "../../protocol/format/extents.ts";
import { childSlot } from "../../protocol/format/slots.ts";
import type { Ending } from "../../protocol/model/path.ts";
import {
  checkMkdir,
  checkRemove,
  checkRename,
  checkRmdir,
  type Kind,
} from "../../protocol/model/rules.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Revision } from "../../protocol/wire/transactions.ts";
import type { DavLockGrant } from "./dav-locks.ts";

/** One directory on the way from the root. */
export interface Ancestor {
  id: number;
  key: string;
  slot: number;
  /** Its mark, if it has one: the seconds that the files below it live. */
  ttl?: number | undefined;
}

/** A name in a directory, whether or not anything has it. */
export interface ResolvedForPlan {
  keys: readonly string[];
  ending: Ending;
  /** The directories below the root, down to and including the parent. */
  chain: Ancestor[];
  parent: Ancestor;
  name: string;
  key: string;
  /** `slot` means something only for a directory. */
  entry:
    | (Omit<Ancestor, "id" | "key"> & { ino: number; kind: Kind; name: string; etag: string })
    | undefined;
  isReserved: boolean;
}

/** A step of a plan. Every shard that takes part gets them all, and does what concerns it. */
export type Change =
  | {
      kind: "addDirectory";
      chain: Ancestor[];
      parent: Ancestor;
      added: Ancestor;
      name: string;
      mode: number;
    }
  | { kind: "removeEntry"; parent: Ancestor; key: string }
  | { kind: "removeDirectory"; removed: Ancestor; onlyIfEmpty: boolean }
  | { kind: "moveEntry"; ino: number; from: Ancestor; to: Ancestor; name: string; key: string }
  | { kind: "moveDirectory"; id: number; chain: Ancestor[]; key: string }
  /** The name changes, if its reservations allow. With `vacates`, they end. */
  | { kind: "changeName"; keys: readonly string[]; slot: number; vacates: boolean }
  | { kind: "mark"; keys: readonly string[]; ino: number; slot: number; ttl: number | null }
  | { kind: "attach"; keys: readonly string[]; mount: number; isAttached: boolean }
  | { kind: "reserve"; grant: DavLockGrant }
  | { kind: "renew"; keys: readonly string[]; token: string; expires: number | null }
  /** Frees the name of what is about to move, so that a transaction can swap two. */
  | { kind: "park"; ino: number; from: Ancestor }
  | PutFile
  | { kind: "takeUpload"; blob: string; slot: number; size: number; owner: string | undefined }
  | { kind: "unlock"; holder: string };

/** Edits the file with this `ino`. Without one it makes a file, or with a `target` a symlink. */
export interface PutFile extends Omit<Revision, "edits"> {
  kind: "putFile";
  parent: Ancestor;
  keys: readonly string[];
  name: string;
  ino?: number | undefined;
  target?: string | undefined;
  /** A number is a size to truncate to. */
  edits: (Extent | number)[];
}

export interface Plan {
  changes: Change[];
  /** The paths that change, with all that is below them. */
  paths: (readonly string[])[];
  /** The files whose bytes or attributes change. */
  edited?: (readonly string[])[];
  /** Whose owners take part. Any shard may hold a directory as an ancestor of one of its own. */
  slots: number[] | "all";
}

export function planMkdir(site: ResolvedForPlan, mode: number, ino: number): Plan {
  checkMkdir(site);
  const { chain, parent, name, key } = site;
  const added = { id: ino, key, slot: childSlot(parent.slot, key) };
  return {
    changes: [naming(site, false), { kind: "addDirectory", chain, parent, added, name, mode }],
    paths: [site.keys],
    slots: [parent.slot, added.slot],
  };
}

export function planRmdir(site: ResolvedForPlan): Plan {
  const { slot } = checkRmdir(site);
  return {
    changes: [naming(site, true), ...removal(site, true)],
    paths: [site.keys],
    slots: site.isReserved ? "all" : [site.parent.slot, slot],
  };
}

export function planRemove(site: ResolvedForPlan): Plan {
  const isDirectory = checkRemove(site).kind === "directory";
  return {
    changes: [naming(site, true), ...removal(site, false)],
    paths: [site.keys],
    slots: isDirectory ? "all" : [site.parent.slot],
  };
}

export function planRename(
  from: ResolvedForPlan,
  to: ResolvedForPlan,
  args: Arguments<"rename">,
): Plan {
  const moved = checkRename(from, to, args);
  if (!moved) return { changes: [], paths: [], slots: [] };
  const { ino } = moved;
  const isDirectory = moved.kind === "directory";
  const { key, chain } = to;
  // A name that is taken over keeps the spelling that it was first written in.
  const name = to.entry?.name ?? to.name;
  const isEverywhere = isDirectory || to.entry?.kind === "directory";
  // Programs save by renaming a new file over the one that they have locked, so that lock stays.
  const changes = [naming(from, true), naming(to, isEverywhere)];
  changes.push(...removal(to, args.replace !== "anything"));
  changes.push({ kind: "moveEntry", ino, from: from.parent, to: to.parent, name, key });
  if (isDirectory) changes.push({ kind: "moveDirectory", id: ino, chain, key });
  return {
    changes,
    paths: [from.keys, to.keys],
    slots: isEverywhere ? "all" : [from.parent.slot, to.parent.slot],
  };
}

/** One plan that does what these do, in their order. */
export function joinPlans(plans: readonly Plan[]): Plan {
  const isEverywhere = plans.some(({ slots }) => slots === "all");
  return {
    changes: plans.flatMap(({ changes }) => changes),
    paths: plans.flatMap(({ paths }) => paths),
    edited: plans.flatMap(({ edited }) => edited ?? []),
    slots: isEverywhere ? "all" : [...new Set(plans.flatMap(({ slots }) => slots as number[]))],
  };
}

export function naming(
  { keys, parent }: Pick<ResolvedForPlan, "keys" | "parent">,
  vacates: boolean,
): Change {
  return { kind: "changeName", keys, slot: parent.slot, vacates };
}

function removal({ parent, key, entry }: ResolvedForPlan, onlyIfEmpty: boolean): Change[] {
  if (!entry) return [];
  const changes: Change[] = [{ kind: "removeEntry", parent, key }];
  if (entry.kind === "directory") {
    const removed = { id: entry.ino, key, slot: entry.slot };
    changes.push({ kind: "removeDirectory", removed, onlyIfEmpty });
  }
  return changes;
}
