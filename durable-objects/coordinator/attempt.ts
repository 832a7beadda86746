import { ROOT_SLOT } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR } from "../../protocol/model/ephemeral.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import { CommitPlanner, whenUnclaimable } from "../plans/commit-planner.ts";
import { planRenew, planReserve } from "../plans/dav-locks.ts";
import { planMark } from "../plans/ephemeral.ts";
import type { Claim, Claimed, CommitAttempt } from "../plans/messages.ts";
import { planAttach } from "../plans/mounts.ts";
import {
  joinPlans,
  type Plan,
  planMkdir,
  planRemove,
  planRename,
  planRmdir,
} from "../plans/namespace.ts";
import { EarlyReply } from "../rpc/early-reply.ts";
import { cargoBytes, type InodeRows, requireLightCargo } from "../shard/commit/change-kinds.ts";
import type { Journal } from "./journal.ts";
import type { Shards } from "./shards.ts";
import { validateReads } from "./validation.ts";

export interface AttemptSetup {
  runtime: Runtime;
  journal: Journal;
  shards: Shards;
}

/** Phase one of one transaction: lock the names, plan the change, and gather the votes. */
export class Attempt {
  readonly #setup: AttemptSetup;
  readonly #transaction: CommitAttempt;
  readonly #scope: Scope;
  readonly #enlisted = new Set<number>();
  /** The rows of the entries that may move, by inode. */
  readonly #cargo = new Map<number, InodeRows>();
  #holdsLocks = false;

  constructor(setup: AttemptSetup, transaction: CommitAttempt, scope: Scope) {
    this.#setup = setup;
    this.#transaction = transaction;
    this.#scope = scope;
  }

  /** Returns once every shard concerned has voted yes. Otherwise it throws the reply to give. */
  async prepare(call: Call, data: Bytes): Promise<void> {
    const plans =
      call.op === "commit"
        ? await this.#planCommit(call.args, data)
        : [await this.#plan(call, data)];
    await this.#gatherVotes(plans, call.tokens ?? []);
    if (call.op !== "commit") return;
    // Only now that every write is locked and recalled, so the instant it finds is one to commit at.
    const recheck = { scope: this.#scope, reads: call.args.reads, transaction: this.#transaction };
    await validateReads(this.#setup.shards, recheck);
  }

  async #plan(call: Call, data: Bytes): Promise<Plan> {
    const { runtime } = this.#setup;
    const { slot } = call;
    const siteOf = async (at: string) => (await this.#claimOne({ at, slot })).site;
    switch (call.op) {
      case "mkdir": {
        const { site, newInos } = await this.#claimOne({ at: call.args.at, slot }, 1);
        return planMkdir(site, call.args.mode, newInos[0] as number);
      }
      case "rmdir":
        return planRmdir(await siteOf(call.args.at));
      case "remove":
        return planRemove(await siteOf(call.args.at));
      case "reserve":
        return planReserve(await siteOf(call.args.at), call.args, runtime.now());
      case "renew":
        return planRenew(await siteOf(call.args.at), call.args, runtime.now());
      case "attach": {
        const site = call.args.isAttached ? await siteOf(call.args.at) : undefined;
        return planAttach(call.args, this.#scope, site);
      }
      case "setxattr":
      case "removexattr": {
        const { at, name } = call.args;
        if (typeof at === "number" || name !== EPHEMERAL_XATTR) break;
        return planMark(await siteOf(at), call, data);
      }
      case "rename": {
        const { at, to, toSlot = ROOT_SLOT } = call.args;
        const source = await this.#claimOne({ at, slot, wantsCargo: true });
        const target = await this.#claimOne({ at: to, slot: toSlot }).catch(blameDestination);
        return planRename(source.site, target.site, call.args);
      }
    }
    throw new FsError("EINVAL", `${call.op} is for a shard, not for a coordinator`);
  }

  async #planCommit(args: Arguments<"commit">, data: Bytes): Promise<Plan[]> {
    const blueprint = new CommitPlanner(args, data, this.#scope);
    const claimed = await this.#claim(
      blueprint.claims,
      blueprint.newDirectories,
      args.holder,
    ).catch((thrown: unknown) => Promise.reject(whenUnclaimable(thrown)));
    requireLightCargo(cargoBytes([...this.#cargo.values()]));
    const sites = claimed.map(({ site }) => site);
    return blueprint.plan(sites, claimed[0]?.newInos ?? []);
  }

  async #claimOne(path: Claim["paths"][number], newInos = 0): Promise<Claimed> {
    return (await this.#claim([path], newInos))[0] as Claimed;
  }

  async #claim(all: Claim["paths"], newInos: number, holder?: string): Promise<Claimed[]> {
    const request = { transaction: this.#transaction, scope: this.#scope, holder };
    let first = false;
    const claimed = await this.#setup.shards.askOwners<Claim["paths"][number], Claimed>(all, {
      kind: "claimed",
      before: (shards) => {
        this.#enlist(shards);
        first = !this.#holdsLocks && shards.length === 1;
        // With more than one path, some may be held even if others are redirected.
        this.#holdsLocks ||= all.length > 1;
      },
      ask: (shard, paths) =>
        shard.claim({ ...request, paths, first, newInos: paths[0] === all[0] ? newInos : 0 }),
    });
    this.#holdsLocks = true;
    for (const { cargo } of claimed) if (cargo) this.#cargo.set(cargo.entry.ino, cargo);
    return claimed;
  }

  /** A vote says which slots it speaks for. Asking goes on until those cover what the plans need. */
  async #gatherVotes(plans: readonly Plan[], tokens: readonly string[]): Promise<void> {
    const { shards } = this.#setup;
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

  /** If the shard has split, this is more than it owns, and it passes over the rest. */
  #shareOf(index: number, plans: readonly Plan[]): { plan: Plan; cargo: InodeRows[] } {
    const owns = (slot: number) => this.#setup.shards.map.shardOf(slot) === index;
    const plan = joinPlans(plans.filter(({ slots }) => slots === "all" || slots.some(owns)));
    const cargo = plan.changes.flatMap((change) =>
      change.kind === "moveEntry" && owns(change.to.slot)
        ? (this.#cargo.get(change.ino) ?? [])
        : [],
    );
    return { plan, cargo };
  }

  #enlist(shards: readonly number[]): void {
    if (shards.every((index) => this.#enlisted.has(index))) return;
    for (const index of shards) this.#enlisted.add(index);
    this.#setup.journal.enlist(this.#transaction.id, this.#enlisted);
  }
}

function blameDestination(thrown: unknown): never {
  if (!(thrown instanceof EarlyReply) || thrown.reply.kind !== "symlink") throw thrown;
  throw new EarlyReply({ ...thrown.reply, argument: "to" });
}
