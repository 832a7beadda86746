import { ShardMap } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { readOnly, type Scope } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import { type Answer, errorReply, type Reply } from "../../protocol/wire/replies.ts";
import type { BatchingStub } from "../plans/messages.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import type { Database } from "../platform/database.ts";
import type { Identity } from "../platform/identity.ts";
import { RedoLog } from "../platform/redo-log.ts";
import { busy, type Reporter, replyTo, replyToFailure } from "../rpc/early-reply.ts";
import type { Caller } from "../rpc/frames.ts";
import type { MemberLogic } from "../rpc/member-object.ts";
import { Receipts } from "../rpc/receipts.ts";
import { Attempt, type Request } from "./attempt.ts";
import { Delivery } from "./delivery.ts";
import { Journal, keyOf } from "./journal.ts";
import { Outbox } from "./outbox.ts";
import { readAcrossShards } from "./reads.ts";
import { Shards } from "./shards.ts";

export interface CoordinatorSetup {
  db: Database;
  identity: Identity;
  runtime: Runtime;
  shard(index: number): BatchingStub;
  report: Reporter;
}

/**
 * Carries out the changes that span shards, by two-phase commit. Each call is one attempt: if it
 * loses a lock or a shard, it is aborted and answered `busy`, and the router sends it again.
 */
export class Coordinator implements MemberLogic {
  readonly maxFrameCalls = LIMITS.coordinatorFrameCalls;
  readonly alarmTasks: readonly AlarmTask[];
  readonly #setup: CoordinatorSetup & { journal: Journal; shards: Shards };
  readonly #redo: RedoLog;
  readonly #receipts: Receipts;
  readonly #delivery: Delivery;
  /** The calls under way, by ticket, so that a resend joins its original. */
  readonly #running = new Map<string, Promise<Answer>>();

  constructor(setup: CoordinatorSetup) {
    const { db, runtime, identity } = setup;
    const outbox = new Outbox({
      runtime,
      shard: setup.shard,
      isBusy: () => this.#running.size > 1,
    });
    const shard = (index: number) => outbox.to(index);
    const redo = new RedoLog(db, runtime);
    const journal = new Journal(db, redo, runtime, identity.index);
    const receipts = new Receipts(db, runtime, redo);
    const shards = new Shards(runtime, new ShardMap(identity.volume.baseDepth), shard);
    this.#setup = { ...setup, journal, shards };
    this.#redo = redo;
    this.#receipts = receipts;
    this.#delivery = new Delivery({ db, redo, runtime, journal, receipts, shard });
    this.alarmTasks = [this.#delivery, redo, receipts];
    // Shards may be holding locks for an instance that crashed, and the alarm can be a minute late.
    this.#delivery.sweep().catch((error) => setup.report("recovery failed", error));
  }

  batch(work: () => void): void {
    this.#redo.batch(work);
  }

  answer({ scope }: Caller, call: Call, data: Bytes): Answer | Promise<Answer> {
    const { ticket } = call;
    if (!ticket) return this.#read(scope, call);
    if (scope.access !== "write") return { reply: errorReply(readOnly()) };

    const key = keyOf(ticket);
    const running = this.#running.get(key);
    if (running) return running;
    // An open attempt comes before the receipts, since its own may have been lost in a crash.
    const open = this.#setup.journal.attemptFor(ticket);
    const earlier = open ? undefined : this.#receipts.replay(ticket);
    if (earlier) return { reply: earlier };

    const answering = open
      ? this.#resume(open, ticket)
      : this.#attempt({ scope, call, data, ticket });
    const answer = answering.then((reply) => ({ reply })).finally(() => this.#running.delete(key));
    this.#running.set(key, answer);
    return answer;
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

  async #attempt(request: Request): Promise<Reply> {
    const { runtime, journal, shards, report } = this.#setup;
    const { ticket, call } = request;
    const id = journal.begin();
    if (!id) return busy("too many changes that span shards are under way");
    this.#delivery.expect(id);
    const age = { since: ticket.issuedAt, lane: ticket.lane };
    const transaction = { id, age, startedAt: runtime.now() };
    const attempt = new Attempt({ runtime, journal, shards }, transaction, request);
    let failure: unknown;
    try {
      const { result, isCommitted } = await attempt.run();
      if (isCommitted) this.#delivery.learn(id, "commit");
      else this.#commit(id, attempt, ticket, result);
    } catch (thrown) {
      failure = thrown;
      const mayAbort = !attempt.hasDelegated && journal.open.has(id);
      if (mayAbort) journal.saveLazily(id, { participants: [...attempt.asked], decision: "abort" });
    }

    const decision = await this.#delivery.deliver(id);
    const reply = decision === "abort" ? replyToFailure(failure, report) : this.#outcomeOf(ticket);
    if (decision === "abort" && reply.kind !== "busy") this.#receipts.record(ticket, reply);
    const { home } = attempt;
    return reply.kind === "ok" && home && home.slot !== call.slot ? { ...reply, home } : reply;
  }

  /** The commit point of an attempt that no agent has decided. The receipt is stored with it. */
  #commit(id: string, { asked }: Attempt, ticket: Ticket, value: unknown): void {
    this.#redo.batch(() => {
      const committed = { participants: [...asked], ticket: keyOf(ticket) };
      this.#setup.journal.save(id, { ...committed, decision: "commit" });
      this.#receipts.record(ticket, { kind: "ok", value });
    });
  }

  /** Answers a resend whose earlier attempt is still open. */
  async #resume(id: string, ticket: Ticket): Promise<Reply> {
    const decision = await this.#delivery.deliver(id);
    return decision === "abort" ? busy("an earlier try was aborted") : this.#outcomeOf(ticket);
  }

  /**
   * The caller hears of a commit only when every shard has applied it, since a watcher could
   * otherwise see the caller's next change before this one.
   */
  #outcomeOf(ticket: Ticket): Reply {
    if (this.#setup.journal.attemptFor(ticket))
      return busy("a shard has yet to hear of the commit");
    const reply = this.#receipts.replay(ticket);
    invariant(reply, "a call that has committed has a receipt");
    return reply;
  }
}
