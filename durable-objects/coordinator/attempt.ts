import { FsError, messageOf } from "../../protocol/errors.ts";
import type { Call } from "../../protocol/operations.ts";
import type { Reply } from "../../protocol/replies.ts";
import { type Runtime, within } from "../../protocol/runtime.ts";
import type { Scope } from "../../protocol/scope.ts";
import { ROOT_SLOT, type ShardMap } from "../../protocol/slots.ts";
import { busy, Detour } from "../common/detour.ts";
import { type Plan, planMkdir, planRemove, planRename, planRmdir } from "../common/plans.ts";
import { planRenew, planReserve } from "../common/reservation-plans.ts";
import type { Claim, Claimed, Participant, Transaction } from "../common/two-phase.ts";
import type { Cargo } from "../shard/changes.ts";
import { type Journal, SHARD_TIMEOUT_MS } from "./journal.ts";

export interface AttemptSetup {
  runtime: Runtime;
  journal: Journal;
  map: ShardMap;
  shard(index: number): Participant;
}

/** An entry that is moving, and the slot that it moves to. */
interface Shipment {
  cargo: Cargo;
  slot: number;
}

/** Phase one of one transaction: lock the names, plan the change, and gather the votes. */
export class Attempt {
  readonly #setup: AttemptSetup;
  readonly #transaction: Transaction;
  readonly #scope: Scope;
  readonly #enlisted = new Set<number>();
  #holdsLocks = false;

  constructor(setup: AttemptSetup, transaction: Transaction, scope: Scope) {
    this.#setup = setup;
    this.#transaction = transaction;
    this.#scope = scope;
  }

  /** Returns once every shard concerned has voted yes. Otherwise it throws the reply to give. */
  async prepare(call: Call): Promise<void> {
    const { plan, shipment } = await this.#plan(call);
    await this.#gatherVotes(plan, call.tokens ?? [], shipment);
  }

  async #plan(call: Call): Promise<{ plan: Plan; shipment?: Shipment | undefined }> {
    const { runtime } = this.#setup;
    const siteOf = async (at: string) => (await this.#claim(at, call.slot, "at")).site;
    switch (call.op) {
      case "mkdir": {
        const { site, newIno } = await this.#claim(call.args.at, call.slot, "at", "newIno");
        if (newIno === undefined) throw new Error("a shard gave no inode number");
        return { plan: planMkdir(site, call.args.mode, newIno) };
      }
      case "rmdir":
        return { plan: planRmdir(await siteOf(call.args.at)) };
      case "remove":
        return { plan: planRemove(await siteOf(call.args.at)) };
      case "reserve":
        return { plan: planReserve(await siteOf(call.args.at), call.args, runtime.now()) };
      case "renew":
        return { plan: planRenew(await siteOf(call.args.at), call.args, runtime.now()) };
      case "rename": {
        const from = await this.#claim(call.args.at, call.slot, "at", "cargo");
        const to = await this.#claim(call.args.to, call.args.toSlot ?? ROOT_SLOT, "to");
        const shipment = from.cargo && { cargo: from.cargo, slot: to.site.parent.slot };
        return { plan: planRename(from.site, to.site, call.args), shipment };
      }
      default:
        throw new FsError("EINVAL", `${call.op} is for a shard, not for a coordinator`);
    }
  }

  async #claim(path: string, guess: number, argument: "at" | "to", wants?: Claim["wants"]) {
    const { map } = this.#setup;
    const request = { transaction: this.#transaction, scope: this.#scope, path, wants };
    let slot = guess;
    // Past the guess, each redirect gets one name further, unless the tree is changing.
    for (let hops = path.split("/").length + 8; hops > 0; hops--) {
      const index = map.shardOf(slot);
      this.#enlist([index]);
      const first = !this.#holdsLocks;
      const reply = await this.#ask<Claimed>(index, (s) => s.claim({ ...request, slot, first }));
      if (reply.kind === "claimed") {
        this.#holdsLocks = true;
        return reply;
      }
      if (reply.kind === "elsewhere") slot = reply.slot;
      else if (reply.kind === "wrongShard") map.learn(reply, reply.baseDepth);
      else throw new Detour(reply.kind === "symlink" ? { ...reply, argument } : reply);
    }
    throw new Detour(busy("the path keeps moving"));
  }

  /** A vote says which slots it speaks for. Asking goes on until those cover what the plan needs. */
  async #gatherVotes(plan: Plan, tokens: readonly string[], shipment?: Shipment): Promise<void> {
    const { map } = this.#setup;
    const transaction = this.#transaction;
    const asked = new Set<number>();
    for (;;) {
      const needed = plan.slots === "all" ? map.shards() : plan.slots.map((s) => map.shardOf(s));
      const voters = [...new Set(needed)].filter((index) => !asked.has(index));
      if (voters.length === 0) return;
      this.#enlist(voters);
      const receiver = shipment && map.shardOf(shipment.slot);
      const votes = voters.map(async (index) => {
        asked.add(index);
        const cargo = index === receiver ? shipment?.cargo : undefined;
        const vote = await this.#ask(index, (shard) =>
          shard.prepare({ transaction, plan, tokens, cargo }),
        );
        if (vote.kind !== "prepared") throw new Detour(vote);
        map.learn(vote.range);
      });
      await Promise.all(votes);
    }
  }

  #enlist(shards: readonly number[]): void {
    if (shards.every((index) => this.#enlisted.has(index))) return;
    for (const index of shards) this.#enlisted.add(index);
    this.#setup.journal.enlist(this.#transaction.id, this.#enlisted);
  }

  async #ask<Vote>(index: number, call: (shard: Participant) => Promise<Vote | Reply | null>) {
    const { runtime, shard } = this.#setup;
    const reply = await within(runtime, SHARD_TIMEOUT_MS, call(shard(index))).catch((error) =>
      busy(`shard ${index} did not answer: ${messageOf(error)}`),
    );
    return reply ?? busy("the volume is being deleted");
  }
}
