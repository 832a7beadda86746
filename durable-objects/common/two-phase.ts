/** What a coordinator says to a shard, and what it hears back. */
import type { Reply } from "../../protocol/replies.ts";
import type { Scope } from "../../protocol/scope.ts";
import type { SlotRange } from "../../protocol/slots.ts";
import type { Cargo } from "../shard/changes.ts";
import type { Plan, Site } from "./plans.ts";

/** Who goes first when two want the same lock: the lower `since`, then the lower `lane`. */
export interface Age {
  since: number;
  lane: string;
}

/** One attempt at one operation. The next attempt has a new id and the same age. */
export interface Transaction {
  id: string;
  age: Age;
  /** When the attempt began. A message older than the retry window is refused. */
  startedAt: number;
}

/** Resolve a path and lock it, so that what is said of it stays true until the decision. */
export interface Claim {
  transaction: Transaction;
  scope: Scope;
  slot: number;
  path: string;
  /** The transaction holds no lock yet, so it can wait for anyone without risking a deadlock. */
  first: boolean;
  wants?: "newIno" | "cargo" | undefined;
}

export interface Claimed {
  kind: "claimed";
  site: Site;
  newIno?: number | undefined;
  cargo?: Cargo | undefined;
}

/** Lock the plan's paths, check its changes, and store them, so that a commit cannot fail. */
export interface Prepare {
  transaction: Transaction;
  plan: Plan;
  tokens: readonly string[];
  /** The entry that is moving, for the shard that it moves to. */
  cargo?: Cargo | undefined;
}

/** A yes, which speaks for exactly these slots. */
export interface Prepared {
  kind: "prepared";
  range: SlotRange;
}

export type Decision = "commit" | "abort";

/** A shard, as a coordinator sees it. Null means that the volume is gone. */
export interface Participant {
  claim(request: Claim): Promise<Claimed | Reply | null>;
  prepare(request: Prepare): Promise<Prepared | Reply | null>;
  finish(transactionId: string, decision: Decision): Promise<void>;
}
