/**
 * The messages of two-phase commit, which a coordinator sends to shards: claim, prepare and finish,
 * and for a user's transaction also recheck. Old and new code exchange them during a deploy, so no
 * method or field here is ever renamed.
 */

import type { SlotRange } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Operation } from "../../protocol/wire/operations.ts";
import type { Reply } from "../../protocol/wire/replies.ts";
import type { LogicalLease, Read } from "../../protocol/wire/transactions.ts";
import type { Plan, ResolvedForPlan } from "./changes.ts";
import type { InodeRows } from "./inode-rows.ts";
import type { PathToClaim } from "./planner.ts";

/** Decides who goes first when two want the same lock: the lower `since`, then the lower `lane`. */
export interface Age {
  since: number;
  lane: string;
}

/** One attempt to commit one operation. The next attempt has a new id and the same age. */
export interface CommitAttempt {
  id: string;
  age: Age;
  /** When the attempt began. A message older than the retry window is refused. */
  startedAt: number;
}

/** A path, and a guess at the slot whose owner can answer for it. */
export interface Question {
  at: string;
  slot: number;
}

/** A shard's answers, in the order of the questions. For some it may only say where to ask. */
export interface Answers<Found> {
  kind: "answers";
  answers: (Found | Reply)[];
}

/**
 * Asks a shard to resolve paths and lock them, so that its answers stay true until the decision.
 */
export interface Claim {
  transaction: CommitAttempt;
  scope: Scope;
  paths: (Question & PathToClaim)[];
  /** The attempt holds no lock yet, so it can wait for anyone without risking a deadlock. */
  first: boolean;
  /** How many inode numbers to set aside. They come with the answer for the first path. */
  newInos: number;
  /** The user's transaction that is committing, whose own write locks are no obstacle. */
  holder?: string | undefined;
  /** This is the attempt's last claim, and of one path, so the shard can go on to plan and vote. */
  planning?: Planning | undefined;
}

/** What a shard needs, besides the path that it claims, to run an operation's planner. */
export interface Planning extends Pick<Prepare, "tokens" | "cargo"> {
  operation: Operation;
  data: Bytes;
  /** The paths of the earlier rounds, and the inode numbers that came with the first. */
  earlier: ResolvedForPlan[];
  newInos?: number[] | undefined;
}

export interface Claimed {
  kind: "claimed";
  /** The resolved path. */
  site: ResolvedForPlan;
  newInos: number[];
  /** The rows of the path's entry, if `wantsCargo` asked for them. */
  cargo?: InodeRows | undefined;
  /** The plans and this shard's vote for its share of them, if it has taken up `planning`. */
  planned?: { plans: Plan[]; vote: Prepared } | undefined;
}

/** Asks a shard to look again at what a user's transaction has read. It locks nothing. */
export interface Recheck {
  scope: Scope;
  reads: Read[];
  /** The attempt that is committing the transaction, if any. Its path locks are no obstacle. */
  transaction?: CommitAttempt | undefined;
}

export interface Renewed extends LogicalLease {
  kind: "renewed";
}

/**
 * Asks a shard to lock the plan's paths, check its changes and store them, so that a commit cannot
 * fail.
 */
export interface Prepare {
  transaction: CommitAttempt;
  plan: Plan;
  /** The tokens of the DAV locks that the caller holds. */
  tokens: readonly string[];
  /** The rows of the entries that are moving to this shard. */
  cargo: InodeRows[];
  /** Every other vote is in. If the shard owns all these slots, it may commit as it votes. */
  decides?: number[] | undefined;
}

/** The answer of an agent that has committed. */
export interface Committed {
  kind: "committed";
}

/** A vote of yes, which speaks for exactly these slots. */
export interface Prepared {
  kind: "prepared";
  range: SlotRange;
}

export type Decision = "commit" | "abort";

/**
 * A shard, as a coordinator sees it. A `Reply` is a refusal, and null means that the volume is
 * gone.
 */
export interface ParticipantStub {
  claim(request: Claim): Promise<Answers<Claimed> | Reply | null>;
  recheck(request: Recheck): Promise<Answers<Renewed> | Reply | null>;
  prepare(request: Prepare): Promise<Prepared | Committed | Reply | null>;
  /** It gives the decision that holds here, which is `commit` for an agent that has committed. */
  finish(transactionId: string, decision: Decision): Promise<Decision | undefined>;
}

/** One message of a batch. It has exactly one field. */
export interface Message {
  claim?: Claim;
  prepare?: Prepare;
  finish?: Parameters<ParticipantStub["finish"]>;
}

/** Nothing means that the message has to be sent again, by itself. */
export type BatchAnswer = { answer: unknown } | undefined;

export interface BatchingStub extends ParticipantStub {
  answerAll(messages: Message[]): Promise<BatchAnswer[]>;
}
