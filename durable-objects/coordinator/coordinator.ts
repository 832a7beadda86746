import { ShardMap } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { readOnly, type Scope } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import { type Answer, errorReply, type Reply } from "../../protocol/wire/replies.ts";
import type { ParticipantStub } from "../plans/messages.ts";
import { PLAN_RESULT } from "../plans/planners.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import type { Database } from "../platform/database.ts";
import type { Identity } from "../platform/identity.ts";
import { busy, type Reporter, replyTo, replyToFailure } from "../rpc/early-reply.ts";
import type { Caller } from "../rpc/frames.ts";
import type { MemberLogic } from "../rpc/member-object.ts";
import { Receipts } from "../rpc/receipts.ts";
import { Attempt } from "./attempt.ts";
import { Journal } from "./journal.ts";
import { readAcrossShards } from "./reads.ts";
import { Shards } from "./shards.ts";

export interface CoordinatorSetup {
  db: Database;
  identity: Identity;
  runtime: Runtime;
  shard(index: number): ParticipantStub;
  report: Reporter;
}

/**
 * Carries out the changes that span shards, by two-phase commit. Each call is one attempt: if it
 * loses a lock or a shard, it is aborted and answered `busy`, and the router sends it again.
 */
export class Coordinator implements MemberLogic {
  readonly maxFrameCalls = LIMITS.coordinatorFrameCalls;
  readonly #setup: CoordinatorSetup & { journal: Journal; shards: Shards };
  readonly #receipts: Receipts;
  /** The attempts under way, by ticket, so that a resend joins its original. */
  readonly #running = new Map<string, Promise<Answer>>();

  constructor(setup: CoordinatorSetup) {
    const { db, runtime, shard, identity } = setup;
    const journal = new Journal(db, runtime, shard);
    const shards = new Shards(runtime, new ShardMap(identity.volume.baseDepth), shard);
    this.#setup = { ...setup, journal, shards };
    this.#receipts = new Receipts(db, runtime);
    // Shards may be holding locks for an instance that crashed, and the alarm can be a minute late.
    journal.sweep().catch((error) => setup.report("recovery failed", error));
  }

  answer({ scope }: Caller, call: Call, data: Bytes): Answer | Promise<Answer> {
    const { ticket } = call;
    if (!ticket) return this.#read(scope, call);
    if (scope.access !== "write") return { reply: errorReply(readOnly()) };

    const key = keyOf(ticket);
    const running = this.#running.get(key);
    if (running) return running;
    const earlier = this.#receipts.replay(ticket);
    const undelivered = earlier && this.#setup.journal.undelivered(key);
    if (earlier && !undelivered) return { reply: earlier };

    const answering = undelivered
      ? this.#conclude(undelivered, key, earlier)
      : this.#attempt(scope, call, data, ticket);
    const answer = answering.finally(() => this.#running.delete(key));
    this.#running.set(key, answer);
    return answer;
  }

  get alarmTasks(): AlarmTask[] {
    return [this.#setup.journal, this.#receipts];
  }

  #read(scope: Scope, call: Call): Answer | Promise<Answer> {
    const reading = readAcrossShards(this.#setup.shards, scope, call);
    // Any read that does not span shards is for its shard.
    if (!reading)
      return { reply: errorReply(new FsError("EINVAL", "a coordinator serves no reads")) };
    return reading
      .then((value): Reply => ({ kind: "ok", value }), replyTo)
      .then((reply) => ({ reply }));
  }

  async #attempt(scope: Scope, call: Call, data: Bytes, ticket: Ticket): Promise<Answer> {
    const { db, runtime, journal, shards, report } = this.#setup;
    const id = runtime.uniqueId();
    const age = { since: ticket.issuedAt, lane: ticket.lane };
    let reply: Reply;
    try {
      const transaction = { id, age, startedAt: runtime.now() };
      await new Attempt({ runtime, journal, shards }, transaction, scope).run(call, data);
      // This is the commit point: the decision and the receipt are stored together.
      reply = db.transact(() => {
        journal.commit(id, keyOf(ticket));
        return this.#receipts.record(ticket, { kind: "ok", value: PLAN_RESULT });
      });
    } catch (thrown) {
      await journal.deliver(id);
      reply = replyToFailure(thrown, report);
      return { reply: reply.kind === "busy" ? reply : this.#receipts.record(ticket, reply) };
    }
    return this.#conclude(id, keyOf(ticket), reply);
  }

  /**
   * Phase two: delivers the commit. The caller hears only when every shard has applied it, since a
   * watcher could otherwise see the caller's next change before this one.
   */
  async #conclude(id: string, key: string, reply: Reply): Promise<Answer> {
    const { journal } = this.#setup;
    await journal.deliver(id);
    return {
      reply: journal.undelivered(key) ? busy("a shard has yet to hear of the commit") : reply,
    };
  }
}

function keyOf({ lane, seq }: Ticket): string {
  return `${lane}/${seq}`;
}
