/**
 * A plan is a list of changes: small steps, each of which a shard can check and apply by itself.
 * Plans travel between objects, and a shard stores the changes that it has voted for as JSON. So
 * the kinds and fields in this file never change, though a kind can be added.
 */

import type { Extent } from "../../protocol/format/extents.ts";
import type { Keys } from "../../protocol/model/keys.ts";
import type { Kind, Resolved } from "../../protocol/model/rules.ts";
import type { Revision } from "../../protocol/wire/transactions.ts";

/** One directory on the way from the root. A list of them, from the top down, is a chain. */
export interface Ancestor {
  id: number;
  key: string;
  slot: number;
  /** The time to live that is set on it, in seconds. */
  ttl?: number | undefined;
}

interface EntrySummary {
  ino: number;
  kind: Kind;
  name: string;
  etag: string;
  /** The directory's own slot. It means nothing for a file or a symlink. */
  slot: number;
  ttl?: number | undefined;
}

/** A resolved path as its owner describes it to a planner, which may run in another object. */
export interface ResolvedForPlan extends Resolved<EntrySummary> {
  /** The directories below the root, down to and including the parent. */
  chain: Ancestor[];
  parent: Ancestor;
  name: string;
  key: string;
  /** Whether a DAV lock has been taken on the path itself. */
  isReserved: boolean;
}

export interface DavLockGrant {
  token: string;
  keys: Keys;
  /**
   * The slot whose owner keeps the lock. A directory's lock has none, since every shard keeps it.
   */
  slot: number | null;
  shared: boolean;
  deep: boolean;
  owner: string;
  expires: number;
}

/**
 * Every shard that takes part in a plan gets all its changes, and does what concerns its own slots.
 */
export type Change =
  /**
   * Declares that a name is made, moved or removed, for the guards and the observers. Other changes
   * do the work. With `vacates`, the DAV locks at and below the name end.
   */
  | { kind: "changeName"; keys: Keys; slot: number; vacates: boolean }
  /** Adds a directory's entry to its parent, and its own row to the skeleton. */
  | {
      kind: "addDirectory";
      chain: Ancestor[];
      parent: Ancestor;
      added: Ancestor;
      name: string;
      mode: number;
    }
  | { kind: "removeEntry"; parent: Ancestor; key: string }
  /** Takes a directory's own row out of every skeleton that has it. */
  | { kind: "removeDirectory"; removed: Ancestor; onlyIfEmpty: boolean }
  | {
      kind: "moveEntry";
      ino: number;
      from: Ancestor;
      /** The key that it has had. It only spares the shard a query. */
      fromKey?: string;
      to: Ancestor;
      name: string;
      key: string;
    }
  /** Gives a directory's own row a new parent, in every skeleton that has it. */
  | { kind: "moveDirectory"; id: number; chain: Ancestor[]; key: string }
  /** Takes away the name of an entry that is about to move, so a transaction can swap two names. */
  | { kind: "park"; ino: number; from: Ancestor }
  | PutFile
  /** Ends an upload whose blob a `putFile` takes, perhaps on another shard. */
  | { kind: "takeUpload"; blob: string; slot: number; size: number; owner: string | undefined }
  /** Releases a transaction's write locks. */
  | { kind: "unlock"; holder: string }
  /** Sets or clears a directory's time to live. */
  | { kind: "mark"; keys: Keys; ino: number; slot: number; ttl: number | null }
  /** Adds or removes a mount point. */
  | { kind: "attach"; keys: Keys; mount: number; isAttached: boolean }
  /** Grants a DAV lock. */
  | { kind: "reserve"; grant: DavLockGrant }
  /** Prolongs a DAV lock, or with no time releases it. */
  | { kind: "renew"; keys: Keys; token: string; expires: number | null };

export type ChangeOf<Kind extends Change["kind"]> = Extract<Change, { kind: Kind }>;

/** Edits the file with this `ino`. Without one it makes a file, or with a `target` a symlink. */
export interface PutFile extends Omit<Revision, "edits"> {
  kind: "putFile";
  parent: Ancestor;
  keys: Keys;
  name: string;
  ino?: number | undefined;
  target?: string | undefined;
  /** A number is a size to truncate to. */
  edits: (Extent | number)[];
}

export interface Plan {
  changes: Change[];
  /** The paths to lock because they change, with all that is below them. */
  paths: Keys[];
  /** The files to lock because their bytes or attributes change. */
  edited?: Keys[];
  /** The slots whose owners take part. Any shard may hold a directory as an ancestor of its own. */
  slots: number[] | "all";
}

/** One plan that does what these do, in their order. */
export function joinPlans(plans: readonly Plan[]): Plan {
  if (plans.length === 1 && plans[0]) return plans[0];
  const isEverywhere = plans.some(({ slots }) => slots === "all");
  return {
    changes: plans.flatMap(({ changes }) => changes),
    paths: plans.flatMap(({ paths }) => paths),
    edited: plans.flatMap(({ edited }) => edited ?? []),
    slots: isEverywhere ? "all" : [...new Set(plans.flatMap(({ slots }) => slots as number[]))],
  };
}

/** The part of some plans that concerns one shard. */
export function shareOf(plans: readonly Plan[], owns: (slot: number) => boolean): Plan {
  return joinPlans(plans.filter(({ slots }) => slots === "all" || slots.some(owns)));
}
