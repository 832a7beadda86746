import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import { joinPlans, type Plan } from "../plans/changes.ts";
import { bytesOfRows, type InodeRows, requireMovable } from "../plans/inode-rows.ts";
import type { Claim, Claimed, CommitAttempt } from "../plans/messages.ts";
import type { Planner } from "../plans/planner.ts";
import { plannerFor } from "../plans/planners.ts";
import { EarlyReply } from "../rpc/early-reply.ts";
import type { Journal } from "./journal.ts";
import type { Shards } from "./shards.ts";
import { validateReads } from "./validation.ts";

interface Deps {
  runtime: Runtime;
  journal: Pick<Journal, "enlist">;
  shards: Shards;
}

/**
 * Phase one of one commit attempt: it claims the paths, runs the planner and gathers the votes.
 * Every shard is entered in the journal before it is asked, so that it will hear the decision.
 */
export class Attempt {
  readonly #deps: Deps;
  readonly #transaction: CommitAttempt;
  readonly #scope: Scope;
  readonly #enlisted = new Set<number>();
  /** The rows of the entries that may move, by inode number. */
  readonly #movingRows = new Map<number, InodeRows>();
  #holdsLocks = false;

  constructor(deps: Deps, transaction: CommitAttempt, scope: Scope) {
    this.#deps = deps;
    this.#transaction = transaction;
    this.#scope = scope;
  }

  /** Returns once every shard concerned has voted yes. Otherwise it throws the reply to give. */
  async run(call: Call, data: Bytes): Promise<void> {
    const { runtime, shards } = this.#deps;
    const scope = this.#scope;
    const planner = plannerFor(call, { scope, data });
    const claims = await this.#claimAll(planner, call.slot);
    await this.#gatherVotes(planner.plan({ ...claims, now: runtime.now() }), call.tokens ?? []);
    // Reads are checked last. Every write is locked by now, so the commit can take effect at the
    // instant at which the reads are found to hold.
    const { reads } = planner;
    if (reads) await validateReads(shards, { scope, reads, transaction: this.#transaction });
  }

  async #claimAll({ rounds, newInos = 0, holder }: Planner, callSlot: number) {
    const claimed: Claimed[] = [];
    for (const { paths, explain = (thrown: unknown) => thrown } of rounds) {
      const questions = paths.map(({ slot = callSlot, ...path }) => ({ ...path, slot }));
      const inos = claimed.length === 0 ? newInos : 0;
      try {
        claimed.push(...(await this.#claim(questions, inos, holder)));
      } catch (thrown) {
        throw explain(thrown);
      }
    }
    for (const { cargo } of claimed) if (cargo) this.#movingRows.set(cargo.entry.ino, cargo);
    const moving = [...this.#movingRows.values()];
    const bytes = moving.reduce((sum, it) => sum + bytesOfRows(it), 0);
    requireMovable(bytes, moving);
    return { paths: claimed.map(({ site }) => site), newInos: claimed[0]?.newInos ?? [] };
  }

  /**
   * Has each path resolved and locked by its owner. The first path's owner gives the inode numbers.
   */
  async #claim(all: Claim["paths"], newInos: number, holder?: string): Promise<Claimed[]> {
    const request = { transaction: this.#transaction, scope: this.#scope, holder };
    // Whether this is the attempt's first lock, for which it may wait behind anyone. It is decided
    // before each batch of questions.
    let first = false;
    const claimed = await this.#deps.shards.askOwners<Claim["paths"][number], Claimed>(all, {
      kind: "claimed",
      before: (shards) => {
        this.#enlist(shards);
        first = !this.#holdsLocks && shards.length === 1;
        // With more than one path, some may be locked even if others are redirected.
        this.#holdsLocks ||= all.length > 1;
      },
      ask: (shard, paths) =>
        shard.claim({ ...request, paths, first, newInos: paths[0] === all[0] ? newInos : 0 }),
    });
    this.#holdsLocks = true;
    return claimed;
  }

  /**
   * Asks each shard that the plans concern to prepare. A vote names the slots that it speaks for,
   * which reveals a split that the map has missed. So asking goes on until the votes cover every
   * slot.
   */
  async #gatherVotes(plans: readonly Plan[], tokens: readonly string[]): Promise<void> {
    const { shards } = this.#deps;
    const { map } = shards;
    const transaction = this.#transaction;
    const { slots } = joinPlans(plans);
    const asked = new Set<number>();
    for (;;) {
      const needed = slots === "all" ? map.shards() : slots.map((slot) => map.shardOf(slot));
      const voters = [...new Set(needed)].filter((index) => !asked.has(index));
      if (voters.length === 0) return;
      this.#enlist(voters);
      const votes = voters.map(async (index) => {
        asked.add(index);
        const request = { transaction, tokens, ...this.#shareOf(index, plans) };
        const vote = await shards.ask(index, (shard) => shard.prepare(request));
        if (vote.kind !== "prepared") throw new EarlyReply(vote);
        map.learn(vote.range);
      });
      await Promise.all(votes);
    }
  }

  /**
   * The plans that concern one shard. A shard that has split gets too many, and ignores the changes
   * for slots that it no longer owns.
   */
  #shareOf(index: number, plans: readonly Plan[]): { plan: Plan; cargo: InodeRows[] } {
    const owns = (slot: number) => this.#deps.shards.map.shardOf(slot) === index;
    const plan = joinPlans(plans.filter(({ slots }) => slots === "all" || slots.some(owns)));
    const cargo = plan.changes.flatMap((change) =>
      change.kind === "moveEntry" && owns(change.to.slot)
        ? (this.#movingRows.get(change.ino) ?? [])
        : [],
    );
    return { plan, cargo };
  }

  #enlist(shards: readonly number[]): void {
    if (shards.every((index) => this.#enlisted.has(index))) return;
    for (const index of shards) this.#enlisted.add(index);
    this.#deps.journal.enlist(this.#transaction.id, this.#enlisted);
  }
}
