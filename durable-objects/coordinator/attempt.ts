import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import type { Operation } from "../../protocol/wire/operations.ts";
import type { ResolvedPrefix } from "../../protocol/wire/replies.ts";
import { joinPlans, type Plan, shareOf } from "../plans/changes.ts";
import { bytesOfRows, type InodeRows, requireMovable } from "../plans/inode-rows.ts";
import type { Claim, Claimed, CommitAttempt, Planning, Prepared } from "../plans/messages.ts";
import type { Planner } from "../plans/planner.ts";
import { plannerFor } from "../plans/planners.ts";
import { EarlyReply } from "../rpc/early-reply.ts";
import { type Delegation, type Journal, keyOf } from "./journal.ts";
import type { Shards } from "./shards.ts";
import { validateReads } from "./validation.ts";

interface Deps {
  runtime: Runtime;
  journal: Pick<Journal, "open" | "save">;
  shards: Shards;
}

/** A mutation, as it has reached the coordinator. */
export interface Request {
  scope: Scope;
  call: Call;
  ticket: Ticket;
  data: Bytes;
}

/**
 * Phase one of one commit attempt: it claims the paths, has them planned and gathers the votes.
 * Every shard is entered in the journal before it is asked, so that it will hear the decision.
 *
 * Two shortcuts bring the usual change down to three or four messages. The shard that answers the
 * last claim also runs the planner and votes. And if only one vote is missing then, that shard is
 * the **agent**: it commits as it votes. A shard on an older release takes neither shortcut.
 */
export class Attempt {
  /** The shards that have been sent anything. */
  readonly asked = new Set<number>();
  /** Whether an agent has been asked to decide, so that only it can tell the outcome. */
  hasDelegated = false;
  /** The directory that answered for the call's own path. */
  home: ResolvedPrefix | undefined;
  readonly #deps: Deps;
  readonly #transaction: CommitAttempt;
  readonly #request: Request;
  /** The rows of the entries that may move, by inode number. */
  readonly #movingRows = new Map<number, InodeRows>();
  readonly #voted = new Set<number>();
  #holdsLocks = false;

  constructor(deps: Deps, transaction: CommitAttempt, request: Request) {
    this.#deps = deps;
    this.#transaction = transaction;
    this.#request = request;
  }

  /** Returns once every shard concerned has voted yes. Otherwise it throws the reply to give. */
  async run(): Promise<{ result: unknown; isCommitted: boolean }> {
    const { runtime, shards } = this.#deps;
    const { scope, call, data } = this.#request;
    const planner = plannerFor(call, { scope, data });
    this.#enlistLikely(planner);
    const claimed = await this.#claimAll(planner);
    const paths = claimed.map(({ site }) => site);
    const claims = { paths, newInos: claimed[0]?.newInos ?? [], now: runtime.now() };
    const { planned } = claimed.at(-1) ?? {};
    if (planned) this.#countVote(planned.vote.range.index, planned.vote);
    const plans = planned?.plans ?? planner.plan(claims);
    const result = planner.result?.(claims) ?? null;

    const { reads = [] } = planner;
    const isCommitted = await this.#gatherVotes(plans, reads.length === 0 && { result });
    // Reads are checked last. Every write is locked by now, so the commit can take effect at the
    // instant at which the reads are found to hold.
    const transaction = this.#transaction;
    if (reads.length > 0) await validateReads(shards, { scope, reads, transaction });
    return { result, isCommitted };
  }

  /** If the planner's guesses are right, this is the attempt's only write to the journal. */
  #enlistLikely({ rounds, lastSlot, likelyResult }: Planner): void {
    if (!lastSlot) return;
    const { map } = this.#deps.shards;
    const { call, ticket } = this.#request;
    const slots = rounds.flatMap(({ paths }) => paths.map(({ slot = call.slot }) => slot));
    const agent = map.shardOf(lastSlot(call.slot));
    const likely = [agent, ...slots.map((slot) => map.shardOf(slot))];
    this.#enlist(likely, { agent, ticket, result: likelyResult ?? null });
  }

  async #claimAll({ rounds, newInos = 0, holder, reads }: Planner): Promise<Claimed[]> {
    const claimed: Claimed[] = [];
    for (const round of rounds) {
      const { paths, explain = (thrown: unknown) => thrown } = round;
      const questions = paths.map(({ slot = this.#request.call.slot, ...it }) => ({ ...it, slot }));
      const mayPlan = round === rounds.at(-1) && paths.length === 1 && !reads;
      const planning = mayPlan ? this.#planningAfter(claimed) : undefined;
      const extras = { newInos: claimed.length === 0 ? newInos : 0, holder, planning };
      try {
        claimed.push(...(await this.#claim(questions, extras)));
      } catch (thrown) {
        throw explain(thrown);
      }
      for (const { cargo } of claimed) if (cargo) this.#movingRows.set(cargo.entry.ino, cargo);
      const { chain, parent } = (!reads && claimed[0]?.site) || {};
      if (chain && parent) this.home = { depth: chain.length, slot: parent.slot };
    }
    const moving = [...this.#movingRows.values()];
    const bytes = moving.reduce((sum, it) => sum + bytesOfRows(it), 0);
    requireMovable(bytes, moving);
    return claimed;
  }

  #planningAfter(claimed: readonly Claimed[]): Planning {
    const { call, data } = this.#request;
    return {
      operation: { op: call.op, args: call.args } as Operation,
      // A view would take its whole frame along.
      data: data.slice(),
      tokens: call.tokens ?? [],
      earlier: claimed.map(({ site }) => site),
      newInos: claimed[0]?.newInos,
      cargo: [...this.#movingRows.values()],
    };
  }

  /**
   * Has each path resolved and locked by its owner. The first path's owner gives the inode numbers.
   */
  async #claim(all: Claim["paths"], extras: Pick<Claim, "newInos" | "holder" | "planning">) {
    const request = { ...extras, transaction: this.#transaction, scope: this.#request.scope };
    // Whether this is the attempt's first lock, for which it may wait behind anyone. It is decided
    // before each batch of questions.
    let first = false;
    const claimed = await this.#deps.shards.askOwners<Claim["paths"][number], Claimed>(all, {
      kind: "claimed",
      before: (shards) => {
        this.#beforeAsking(shards);
        first = !this.#holdsLocks && shards.length === 1;
        // With more than one path, some may be locked even if others are redirected.
        this.#holdsLocks ||= all.length > 1;
      },
      ask: (shard, paths) =>
        shard.claim({
          ...request,
          paths,
          first,
          newInos: paths[0] === all[0] ? extras.newInos : 0,
        }),
    });
    this.#holdsLocks = true;
    return claimed;
  }

  /**
   * Asks each shard that the plans concern to prepare, and says whether an agent has committed. A
   * vote names the slots that it speaks for, which reveals a split that the map has missed. So
   * asking goes on until the votes cover every slot.
   */
  async #gatherVotes(plans: readonly Plan[], delegable: { result: unknown } | false) {
    const { shards } = this.#deps;
    const { map } = shards;
    const { call, ticket } = this.#request;
    const { slots } = joinPlans(plans);
    for (;;) {
      const needed = slots === "all" ? map.shards() : slots.map((slot) => map.shardOf(slot));
      const voters = [...new Set(needed)].filter((index) => !this.#voted.has(index));
      const [agent, another] = voters;
      if (agent === undefined) return false;
      const delegates = delegable && another === undefined && slots !== "all" && !this.hasDelegated;
      const decides = delegates ? slots.filter((slot) => map.shardOf(slot) === agent) : undefined;
      this.#beforeAsking(voters, delegates ? { ...delegable, agent, ticket } : undefined);
      this.hasDelegated ||= delegates;

      const request = { transaction: this.#transaction, tokens: call.tokens ?? [], decides };
      const votes = voters.map(async (index) => {
        const share = this.#shareOf(index, plans);
        const vote = await shards.ask(index, (shard) => shard.prepare({ ...request, ...share }));
        if (vote.kind === "prepared") this.#countVote(index, vote);
        else if (vote.kind !== "committed") throw new EarlyReply(vote);
        return vote.kind === "committed";
      });
      if ((await Promise.all(votes)).includes(true)) return true;
    }
  }

  #countVote(index: number, vote: Prepared): void {
    const { map } = this.#deps.shards;
    this.#voted.add(index);
    map.learn(vote.range);
  }

  /**
   * The plans that concern one shard. A shard that has split gets too many, and ignores the changes
   * for slots that it no longer owns.
   */
  #shareOf(index: number, plans: readonly Plan[]): { plan: Plan; cargo: InodeRows[] } {
    const owns = (slot: number) => this.#deps.shards.map.shardOf(slot) === index;
    const plan = shareOf(plans, owns);
    const cargo = plan.changes.flatMap((change) =>
      change.kind === "moveEntry" && owns(change.to.slot)
        ? (this.#movingRows.get(change.ino) ?? [])
        : [],
    );
    return { plan, cargo };
  }

  #beforeAsking(shards: readonly number[], delegation?: Delegation): void {
    this.#enlist(shards, delegation);
    for (const index of shards) this.asked.add(index);
  }

  /** Writes to the journal, unless it says all this already. */
  #enlist(shards: readonly number[], wanted?: Delegation): void {
    const { journal } = this.#deps;
    const { id } = this.#transaction;
    const { participants = [], delegation: known } = journal.open.get(id) ?? {};
    const delegation = wanted ?? known;
    const isSame = delegation?.agent === known?.agent && delegation?.result === known?.result;
    if (isSame && shards.every((index) => participants.includes(index))) return;
    journal.save(id, {
      participants: [...new Set([...participants, ...shards])],
      delegation,
      ticket: delegation && keyOf(delegation.ticket),
    });
  }
}
