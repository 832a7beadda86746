import type { Bytes } from "../../protocol/bytes.ts";
import { FsError, messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Call, Ticket } from "../../protocol/operations.ts";
import { type Answer, errorReply, type Reply } from "../../protocol/replies.ts";
import { readOnly, type Scope } from "../../protocol/scope.ts";
import { type Chore, doChores } from "../common/chores.ts";
import { Detour, replyTo } from "../common/detour.ts";
import type { MemberLogic } from "../common/member.ts";
import { Audit } from "./audit.ts";
import { LoadMeter } from "./load-meter.ts";
import { Blocked, type Contender } from "./locks.ts";
import { handle } from "./operations/index.ts";
import type { Request } from "./operations/request.ts";
import { Orphans } from "./orphans.ts";
import { Transactions, wrongShard } from "./participant.ts";
import { Resolver } from "./resolver.ts";
import { type ShardSetup, Store } from "./store.ts";

export interface ShardStatus {
  index: number;
  depth: number;
  entries: number;
  /** The sum of its files' sizes. */
  bytes: number;
  databaseBytes: number;
  /** Calls per second, averaged over about ten seconds. */
  load: number;
}

/** Owns a range of slots, and answers for every name in the directories that have them. */
export class Shard implements MemberLogic {
  readonly maxFrameCalls = LIMITS.shardFrameCalls;
  readonly transactions: Transactions;
  readonly audit: Audit;
  readonly #store: Store;
  readonly #chores: Chore[];
  readonly #load = new LoadMeter();

  constructor(setup: ShardSetup) {
    const store = new Store(setup);
    store.skeleton.plantRoot();
    this.#store = store;
    this.transactions = new Transactions(store);
    this.audit = new Audit(store);
    const { compactions, uploads, garbage, receipts, forwards, reservations } = store;
    const records = [receipts, forwards, reservations, this.transactions];
    this.#chores = [compactions, new Orphans(store), uploads, garbage, ...records];
  }

  answer(scope: Scope, call: Call, data: Bytes): Answer | Promise<Answer> {
    const store = this.#store;
    const now = store.now();
    this.#load.count(now);
    const { ticket, tokens = [] } = call;
    const who: Contender = { age: { since: ticket?.issuedAt ?? now, lane: ticket?.lane ?? "" } };

    const attempt = (): Answer => {
      if (!store.owns(call.slot)) return { reply: wrongShard(store) };
      const request: Request = { store, resolve: new Resolver(store, scope, who), data, tokens };
      const reply = ticket ? this.#mutate(request, scope, call, ticket) : this.#read(request, call);
      return { reply, data: request.replyData };
    };
    return store.locks.whenFree(who, attempt, (reply) => ({ reply }));
  }

  /** The Worker asks this before it puts a chunk, so that no chunk is ever unaccounted for. */
  admitChunk(scope: Scope, slot: number, blob: string, index: number): Reply {
    const store = this.#store;
    if (!store.owns(slot)) return wrongShard(store);
    if (scope.access !== "write") return errorReply(readOnly());
    try {
      store.db.transact(() => store.uploads.admit(blob, index));
      return { kind: "ok", value: null };
    } catch (thrown) {
      return replyTo(thrown);
    }
  }

  status(): ShardStatus {
    const { range, totals, db } = this.#store;
    const { entries, bytes } = totals.current;
    const load = this.#load.perSecond(this.#store.now());
    return { ...range, entries, bytes, databaseBytes: db.sizeBytes, load };
  }

  alarm(): Promise<void> {
    return doChores(this.#chores, this.#store);
  }

  #read(request: Request, call: Call): Reply {
    try {
      return withHome({ kind: "ok", value: handle(request, call) }, request, call);
    } catch (thrown) {
      return withHome(this.#refusal(thrown), request, call);
    }
  }

  /** The receipt is read before the path, and commits with the change. */
  #mutate(request: Request, scope: Scope, call: Call, ticket: Ticket): Reply {
    const { db, receipts } = this.#store;
    if (scope.access !== "write") return errorReply(readOnly());
    const earlier = receipts.replay(ticket);
    if (earlier) return earlier;
    try {
      return db.transact(() => {
        const value = handle(request, call);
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
    if (thrown instanceof Detour || thrown instanceof FsError) return replyTo(thrown);
    this.#store.report("a call failed", thrown);
    const cause = messageOf(thrown);
    return replyTo(new FsError(cause.includes("SQLITE_FULL") ? "ENOSPC" : "EIO", cause));
  }
}

function withHome(reply: Reply, { resolve: { home } }: Request, call: Call): Reply {
  const isFinal = reply.kind === "ok" || reply.kind === "error";
  return isFinal && home && home.slot !== call.slot ? { ...reply, home } : reply;
}
