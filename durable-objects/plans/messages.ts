/** What a coordinator says to a shard, and what it hears back. */

import type { SlotRange } from "../../protocol/format/slots.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Reply } from "../../protocol/wire/replies.ts";
import type { LogicalLease, Read } from "../../protocol/wire/transactions.ts";
import type { InodeRows } from "../shard/commit/change-kinds.ts";
import type { Plan, ResolvedForPlan } from "./namespace.ts";

/** Who goes first when two want the same lock: the lower `since`, then the lower `lane`. */
export interface Age {
  since: number;
  lane: string;
}

/** One attempt at one operation. The next attempt has a new id and the same age. */
export interface CommitAttempt {
  id: string;
  age: Age;
  /** When the attempt began. A message older than the retry window is refused. */
  startedAt: number;
}

/** A path, and a guess at whose owner can answer for it. */
export interface Question {
  at: string;
  slot: number;
}

/** A shard's answers, in the order of the questions. For some it may only say where to ask. */
export interface Answers<Answer> {
  kind: "answers";
  answers: (Answer | Reply)[];
}

/** Resolve paths and lock them, so that what is said of them stays true until the decision. */
export interface Claim {
  transaction: CommitAttempt;
  scope: Scope;
  paths: (Question & { wantsCargo?: boolean | undefined })[];
  /** The transaction holds no lock yet, so it can wait for anyone without risking a deadlock. */
  first: boolean;
  /** How many inode numbers to set aside, with the first path. */
  newInos: number;
  /** Whose write locks are no obstacle. */
  holder?: string | undefined;
}

export interface Claimed {
  kind: "claimed";
  site: ResolvedForPlan;
  newInos: number[];
  cargo?: InodeRows | undefined;
}

/** Look again at what a user's transaction has read. It locks nothing. */
export interface Recheck {
  scope: Scope;
  reads: Read[];
  /** The attempt that holds its write locks, if it has any. */
  transaction?: CommitAttempt | undefined;
}

export interface Renewed extends LogicalLease {
  kind: "renewed";
}

/** Lock the plan's paths, check its changes, and store them, so that a commit cannot fail. */
export interface Prepare {
  transaction: CommitAttempt;
  plan: Plan;
  tokens: readonly string[];
  /** The entries that are moving to this shard. */
  cargo: InodeRows[];
}

/** A yes, which speaks for exactly these slots. */
export interface Prepared {
  kind: "prepared";
  range: SlotRange;
}

export type Decision = "commit" | "abort";

/** A shard, as a coordinator sees it. Null means that the volume is gone. */
export interface ParticipantStub {
  claim(request: Claim): Promise<Answers<Claimed> | Reply | null>;
  recheck(request: Recheck): Promise<Answers<Renewed> | Reply | null>;
  prepare(request: Prepare): Promise<Prepared | Reply | null>;
  finish(transactionId: string, decision: Decision): Promise<void>;
}
