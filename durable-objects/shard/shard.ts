import * as v from "valibot";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { readOnly, type Scope } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import { isCacheable, subscriberNotice } from "../../protocol/wire/leases.ts";
import { type Answer, errorReply, type Reply } from "../../protocol/wire/replies.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import { EarlyReply, replyTo } from "../rpc/early-reply.ts";
import type { Caller, ClientSocket } from "../rpc/frames.ts";
import type { MemberLogic } from "../rpc/member-object.ts";
import { Traffic } from "../rpc/traffic.ts";
import { Audit } from "./audit/audit.ts";
import { Participant, wrongShard } from "./commit/participant.ts";
import { shared } from "./features/leases/replies.ts";
import type { Quota } from "./features/quota/quota.ts";
import { Blocked, type Contender } from "./locks/path-locks.ts";
import { Orphans } from "./namespace/orphans.ts";
import { Resolver } from "./namespace/resolver.ts";
import { handle } from "./operations/index.ts";
import type { CallContext } from "./request.ts";
import { WHOLE_TREE } from "./rows/split-phase.ts";
import { LoadMeter } from "./scaling/load-meter.ts";
import { SplitCleanup } from "./scaling/split-cleanup.ts";
import { SplitSource } from "./scaling/split-source.ts";
import { SplitTarget } from "./scaling/split-target.ts";
import { SplitTrigger } from "./scaling/split-trigger.ts";
import { type ShardSetup, Store } from "./wiring.ts";

export interface ShardStatus {
  index: number;
  depth: number;
  entries: number;
  /** The sum of its files' sizes. */
  bytes: number;
  databaseBytes: number;
  /** Calls per second, averaged over about ten seconds. */
  load: number;
  cacheBytes: number;
  cacheHitRate: number | null;
  replicas: number;
  /** The replicas and clients that hold a lease. */
  subscribers: number;
  isSplitting: boolean;
  longestPauseMs: number;
}

/** Runs in a mutation's transaction, in place of its handler. `apply` is that handler. */
export type AroundChange = (request: CallContext, apply: () => unknown) => unknown;

/** Owns a range of slots, and answers for every name in the directories that have them. */
export class Shard implements MemberLogic {
  readonly maxFrameCalls = LIMITS.shardFrameCalls;
  readonly transactions: Participant;
  readonly audit: Audit;
  readonly quota: Quota;
  readonly splitSource: SplitSource;
  readonly splitTarget: SplitTarget;
  readonly store: Store;
  readonly alarmTasks: readonly AlarmTask[];
  readonly #growth: SplitTrigger;
  readonly #traffic: Traffic;
  readonly #load = new LoadMeter();

  constructor(setup: ShardSetup) {
    const { identity, nudge, tuning } = setup;
    const store = new Store(setup);
    store.skeleton.plantRoot();
    this.store = store;
    this.transactions = new Participant(store);
    this.audit = new Audit(store);
    this.quota = store.quota;
    this.splitSource = new SplitSource(store);
    this.splitTarget = new SplitTarget(store, identity.depth !== undefined);
    this.#growth = new SplitTrigger(store, nudge, identity.volume.splitEntries);
    this.#traffic = new Traffic(tuning.eventsPerSecond);

    const { compactions, uploads, garbage, receipts, forwards, reservations, subscribers } = store;
    const work = [
      new SplitCleanup(store),
      this.#growth,
      store.quota,
      store.ephemera,
      compactions,
      new Orphans(store),
      uploads,
      garbage,
    ];
    const records = [
      receipts,
      forwards,
      reservations,
      subscribers.horizon,
      store.watches,
      this.transactions,
    ];
    const tasks = [...work, ...records].map((task) => store.split.unlessPaused(task));
    this.alarmTasks = [store.stalls, ...tasks];
  }

  frameArrived({ socket }: Caller): void {
    const now = this.store.now();
    const report = this.#traffic.countFrame(socket, now);
    if (report && this.store.pressure.weigh(report, now)) this.#growth.overloaded();
  }

  answer(caller: Caller, call: Call, data: Bytes, around?: AroundChange): Answer | Promise<Answer> {
    const store = this.store;
    const now = store.now();
    this.#load.count(now);
    if (store.owns(call.slot)) this.#traffic.countCall(call.slot, isCacheable(call));
    const { ticket, tokens = [] } = call;
    const who: Contender = { age: { since: ticket?.issuedAt ?? now, lane: ticket?.lane ?? "" } };

    return this.#asOwner(who, call.slot, () => {
      const resolve = new Resolver(store, caller.scope, who);
      const request: CallContext = { store, caller, resolve, data, tokens };
      const reply = ticket
        ? this.#mutate(request, call, ticket, around)
        : shared(store, caller, call, this.#read(request, call));
      return { reply, data: request.replyData };
    });
  }

  noticeArrived(socket: ClientSocket, notice: unknown): void {
    if (v.is(subscriberNotice, notice)) this.store.subscribers.hear(socket, notice);
  }

  socketClosed(socket: ClientSocket): void {
    this.store.watches.leave(socket);
  }

  /** The Worker asks this before it puts a chunk, so that no chunk is ever unaccounted for. */
  async admitChunk(
    scope: Scope,
    slot: number,
    blob: string,
    index: number,
    length?: number,
  ): Promise<Reply> {
    const store = this.store;
    if (scope.access !== "write") return errorReply(readOnly());
    const admit = (): Answer => {
      try {
        store.uploads.requireOwner(scope.token?.id, blob);
        store.db.transact(() => store.uploads.admit(blob, index, length));
        return { reply: { kind: "ok", value: null } };
      } catch (thrown) {
        return { reply: replyTo(thrown) };
      }
    };
    return (await this.#asOwner({ age: { since: store.now(), lane: "" } }, slot, admit)).reply;
  }

  status(): ShardStatus {
    const { range, totals, db, trie, pressure, subscribers, split } = this.store;
    const { entries, bytes } = totals.current;
    const now = this.store.now();
    return {
      ...range,
      entries,
      bytes,
      databaseBytes: db.sizeBytes,
      load: this.#load.perSecond(now),
      cacheBytes: trie.bytes,
      cacheHitRate: trie.hitRate,
      replicas: pressure.replicas(now),
      subscribers: subscribers.count,
      isSplitting: split.current !== undefined,
      longestPauseMs: this.splitSource.longestPauseMs,
    };
  }

  /** Runs `work` when no lock is in its way, if the slot is still this shard's then. */
  #asOwner(who: Contender, slot: number, work: () => Answer): Answer | Promise<Answer> {
    const store = this.store;
    const attempt = () => {
      store.locks.check(who, WHOLE_TREE, "path");
      return store.owns(slot) ? work() : { reply: wrongShard(store) };
    };
    return store.locks.whenFree(who, attempt, (reply) => ({ reply }));
  }

  #read(request: CallContext, call: Call): Reply {
    try {
      return withHome({ kind: "ok", value: handle(request, call) }, request, call);
    } catch (thrown) {
      return withHome(this.#refusal(thrown), request, call);
    }
  }

  /** The receipt is read before the path, and commits with the change. */
  #mutate(request: CallContext, call: Call, ticket: Ticket, around?: AroundChange): Reply {
    const { db, receipts } = this.store;
    if (request.caller.scope.access !== "write") return errorReply(readOnly());
    const earlier = receipts.replay(ticket);
    if (earlier) return earlier;
    try {
      return db.transact(() => {
        const apply = () => handle(request, call);
        const value = around ? around(request, apply) : apply();
        return receipts.record(ticket, withHome({ kind: "ok", value }, request, call));
      });
    } catch (thrown) {
      const reply = withHome(this.#refusal(thrown), request, call);
      return reply.kind === "busy" ? reply : receipts.record(ticket, reply);
    }
  }

  /** A fault in one call, even a fault of ours, must not fail the others in its frame. */
  #refusal(thrown: unknown): Reply {
    if (thrown instanceof Blocked) throw thrown;
    if (thrown instanceof EarlyReply || thrown instanceof FsError) return replyTo(thrown);
    this.store.report("a call failed", thrown);
    const cause = messageOf(thrown);
    return replyTo(new FsError(cause.includes("SQLITE_FULL") ? "ENOSPC" : "EIO", cause));
  }
}

function withHome(reply: Reply, { resolve: { home } }: CallContext, call: Call): Reply {
  const isFinal = reply.kind === "ok" || reply.kind === "error";
  return isFinal && home && home.slot !== call.slot ? { ...reply, home } : reply;
}
