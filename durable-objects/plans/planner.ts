/**
 * A planner says which paths a mutation needs, and turns them into plans once they are resolved. It
 * does no I/O. So a shard can run it in one turn, and a coordinator over several round trips.
 */

import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Read } from "../../protocol/wire/transactions.ts";
import type { Plan, ResolvedForPlan } from "./changes.ts";

export interface Planner {
  /**
   * The paths to claim. Each round is claimed after the one before, so errors come in this order.
   */
  rounds: Round[];
  /** How many inode numbers the plans need. */
  newInos?: number;
  /** The plans concern every shard, so a shard that is not the only one need resolve no path. */
  isEverywhere?: boolean;
  /** For a user's transaction: what it has read, which has to hold when the plans are applied. */
  reads?: Read[];
  /** For a user's transaction: the holder of its write locks, which are no obstacle to it. */
  holder?: string | undefined;
  /** Throws if the operation is refused. Each shard takes the plans that concern it, in order. */
  plan(claims: Claims): Plan[];
  /** What the call gives once its plans are applied. Without this, it gives null. */
  result?(claims: Claims): number | null;
  /** Guesses the slot whose owner votes last, from the slot that the call was routed by. */
  lastSlot?(slot: number): number;
  /** A guess at the result. Right guesses spare a coordinator a write. */
  likelyResult?: number;
}

export interface Round {
  paths: PathToClaim[];
  /** Rewords what resolving one of these paths threw. */
  explain?(thrown: unknown): unknown;
}

export interface PathToClaim {
  at: string;
  /** A guess at its directory's slot. The path that the call was routed by needs none. */
  slot?: number;
  /** The entry may move to another shard, so its rows are wanted too. */
  wantsCargo?: boolean;
  /** If the path leads nowhere, the name at which it breaks off is claimed in its place. */
  isFurthest?: boolean;
}

/** What a planner is given besides the operation's arguments. */
export interface PlannerInput {
  scope: Scope;
  data: Bytes;
}

export interface Claims {
  /** The paths of all rounds, in order. */
  paths: ResolvedForPlan[];
  newInos: number[];
  now: number;
}
