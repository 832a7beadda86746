/**
 * How a change is described to the guards, which may stop it, and to the observers, which hear of
 * it.
 */
import type { Keys } from "../../../protocol/model/keys.ts";
import type { Touch } from "../../../protocol/model/path-map.ts";
import type { MountEvent } from "../../../protocol/wire/results.ts";
import type { Effect } from "../namespace/effects.ts";
import type { ResolvedHere } from "../namespace/resolver.ts";

/** One path that a change is about. */
export interface Target {
  keys: Keys;
  touch: Touch;
  /**
   * The slot of the directory that the change is in. It is unknown only where another shard owns
   * it.
   */
  slot: number | undefined;
  /** The name goes, with all that is below it, and so do the DAV locks there. */
  vacates?: boolean;
  /** The path becomes a mount point, or stops being one. Its directory stays where it is. */
  mounting?: MountEvent;
}

/** What the observers are told of a change. */
export interface Footprint {
  targets: readonly Target[];
  /**
   * A mount has two kinds of change that no call has asked for. `source` makes the tree show what a
   * bucket holds, and `subtree` removes one entry below a directory that is being removed.
   */
  origin?: "source" | "subtree" | undefined;
}

/** How much a change adds to what a quota counts. */
export interface Growth {
  bytes: number;
  names: number;
}

/** A change that has yet to pass the guards. */
export interface Proposal extends Footprint {
  /** The paths that must be free of write locks and caches, with all that is below them. */
  subtrees: readonly Keys[];
  /** The same for single inodes. */
  inodes: readonly Keys[];
  /** The tokens of the DAV locks that its author holds. */
  tokens: readonly string[];
  /** The user's transaction that it commits, whose own write locks are no obstacle. */
  holder?: string | undefined;
  /** A coordinator has claimed its paths, which is when their write locks were checked. */
  isClaimed?: boolean;
  /**
   * The change's own checks, which run after the guards. It throws if the change cannot be made, and
   * otherwise gives its growth, for the quota. It may store rows that nobody can see yet.
   */
  stage?: (() => Growth) | undefined;
}

export interface Guard {
  /** Throws an error to refuse the change, or `Blocked` to make it wait. It writes no row. */
  check(proposal: Proposal): void;
}

export interface Observer {
  /**
   * Runs after the edit, in its transaction. It must not refuse: a commit may be decided already.
   */
  observe(footprint: Footprint, effects: readonly Effect[]): void;
}

/** The proposal for a change to one path. */
export function proposeAt(
  { keys, directory }: Pick<ResolvedHere, "keys" | "directory">,
  what: "create" | "edit" | "remove",
  tokens: readonly string[],
  stage?: () => Growth,
): Proposal {
  const touch = what === "edit" ? "inode" : "name";
  return {
    targets: [{ keys, touch, slot: directory.slot, vacates: what === "remove" }],
    subtrees: touch === "name" ? [keys] : [],
    inodes: touch === "inode" ? [keys] : [],
    tokens,
    stage,
  };
}
