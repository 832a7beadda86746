import * as v from "valibot";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { readOnly, type Scope } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import { subscriberNotice } from "../../protocol/wire/leases.ts";
import type { Operation, OperationName } from "../../protocol/wire/operations.ts";
import { type Answer, errorReply, type Reply } from "../../protocol/wire/replies.ts";
import type { Database } from "../platform/database.ts";
import type { RedoLog } from "../platform/redo-log.ts";
import { EarlyReply, type Reporter, replyTo } from "../rpc/early-reply.ts";
import type { Caller, ClientSocket, Service } from "../rpc/frames.ts";
import type { Receipts } from "../rpc/receipts.ts";
import type { Uploads } from "./contents/uploads.ts";
import type { Subscribers } from "./features/leases/subscribers.ts";
import type { Watches } from "./features/watches/watches.ts";
import type { CallContext, Handlers } from "./handler.ts";
import { Blocked, type Contender, type PathLocks, WHOLE_TREE } from "./locks/path-locks.ts";
import type { NewResolver } from "./namespace/resolver.ts";
import type { OwnedSlots } from "./rows/owned-slots.ts";
import type { Load } from "./scaling/load.ts";

/**
 * Lets a mount decide what runs for a call. It is called in place of the call's handler, in the
 * same turn and transaction, and `run` is the handler of any operation.
 */
export type Intercept = (run: (operation: Operation) => unknown) => unknown;

interface Deps {
  db: Database;
  redo: Pick<RedoLog, "batch">;
  runtime: Runtime;
  report: Reporter;
  slots: OwnedSlots;
  locks: Pick<PathLocks, "check" | "whenFree">;
  receipts: Pick<Receipts, "replay" | "record">;
  uploads: Pick<Uploads, "requireOwner" | "admit">;
  subscribers: Pick<Subscribers, "noticeArrived">;
  watches: Pick<Watches, "leave">;
  load: Pick<Load, "countFrame" | "countCall">;
  handlers: Handlers;
  newResolver: NewResolver;
  offerCaching(caller: Caller, call: Call, reply: Reply): Reply;
}

/**
 * Answers the calls for a range of slots. Each call waits until no lock is in its way, and then
 * runs its handler in one turn. A mutation runs at most once: its reply is stored as a receipt, in
 * the transaction that makes its change, and a resend gets that receipt.
 */
export class Shard implements Service {
  readonly maxFrameCalls = LIMITS.shardFrameCalls;
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  answer(caller: Caller, call: Call, data: Bytes, intercept?: Intercept): Answer | Promise<Answer> {
    const { runtime, load, newResolver, offerCaching } = this.#deps;
    const now = runtime.now();
    load.countCall(call, now);
    const { ticket, tokens = [] } = call;
    const who: Contender = { age: { since: ticket?.issuedAt ?? now, lane: ticket?.lane ?? "" } };

    return this.#asOwner(who, call.slot, () => {
      const context: CallContext = {
        caller,
        resolve: newResolver(caller.scope, who),
        data,
        tokens,
      };
      const reply = ticket
        ? this.#mutate(context, call, ticket, intercept)
        : offerCaching(caller, call, this.#read(context, call, intercept));
      return { reply, data: context.replyData };
    });
  }

  /** The Worker asks this before it puts a chunk, so that no chunk is ever unaccounted for. */
  async admitChunk(
    scope: Scope,
    slot: number,
    blob: string,
    index: number,
    length?: number,
  ): Promise<Reply> {
    const { db, runtime, uploads } = this.#deps;
    if (scope.access !== "write") return errorReply(readOnly());
    const admit = (): Answer => {
      try {
        uploads.requireOwner(scope.token?.id, blob);
        db.transact(() => uploads.admit(blob, index, length));
        return { reply: { kind: "ok", value: null } };
      } catch (thrown) {
        return { reply: replyTo(thrown) };
      }
    };
    return (await this.#asOwner({ age: { since: runtime.now(), lane: "" } }, slot, admit)).reply;
  }

  batch(work: () => void): void {
    this.#deps.redo.batch(work);
  }

  frameArrived({ socket }: Caller): void {
    this.#deps.load.countFrame(socket);
  }

  noticeArrived(socket: ClientSocket, notice: unknown): void {
    if (v.is(subscriberNotice, notice)) this.#deps.subscribers.noticeArrived(socket, notice);
  }

  socketClosed(socket: ClientSocket): void {
    this.#deps.watches.leave(socket);
  }

  /** Runs `work` when no lock is in its way, if the slot is still this shard's then. */
  #asOwner(who: Contender, slot: number, work: () => Answer): Answer | Promise<Answer> {
    const { locks, slots } = this.#deps;
    const attempt = () => {
      // A split that has paused the shard holds a lock on the root, and may take the slot away.
      locks.check(who, WHOLE_TREE, "path");
      return slots.owns(slot) ? work() : { reply: slots.wrongShard };
    };
    return locks.whenFree(who, attempt, (reply) => ({ reply }));
  }

  #read(context: CallContext, call: Call, intercept: Intercept | undefined): Reply {
    try {
      return this.#run(context, call, intercept);
    } catch (thrown) {
      return withHome(this.#refusal(thrown), context, call);
    }
  }

  #mutate(
    context: CallContext,
    call: Call,
    ticket: Ticket,
    intercept: Intercept | undefined,
  ): Reply {
    const { db, receipts } = this.#deps;
    if (context.caller.scope.access !== "write") return errorReply(readOnly());
    // The receipt comes before the path, which may lead elsewhere by now.
    const earlier = receipts.replay(ticket);
    if (earlier) return earlier;
    try {
      return db.transact(() => receipts.record(ticket, this.#run(context, call, intercept)));
    } catch (thrown) {
      // A refusal is stored too, so that a delayed copy of the call cannot run after it.
      const reply = withHome(this.#refusal(thrown), context, call);
      return reply.kind === "busy" ? reply : receipts.record(ticket, reply);
    }
  }

  #run(context: CallContext, call: Call, intercept: Intercept | undefined): Reply {
    const { handlers } = this.#deps;
    const value = intercept
      ? intercept((operation) => handle(handlers, context, operation))
      : handle(handlers, context, call);
    return withHome({ kind: "ok", value }, context, call);
  }

  /** A failure of one call, even a broken invariant, must not fail the others in its frame. */
  #refusal(thrown: unknown): Reply {
    if (thrown instanceof Blocked) throw thrown;
    if (thrown instanceof EarlyReply || thrown instanceof FsError) return replyTo(thrown);
    this.#deps.report("a call failed", thrown);
    const cause = messageOf(thrown);
    return replyTo(new FsError(cause.includes("SQLITE_FULL") ? "ENOSPC" : "EIO", cause));
  }
}

function handle<Name extends OperationName>(
  handlers: Handlers,
  context: CallContext,
  { op, args }: Operation<Name>,
): unknown {
  return handlers[op](context, args);
}

/** Tells the router which directory has answered, if it had guessed another slot. */
function withHome(reply: Reply, { resolve: { home } }: CallContext, call: Call): Reply {
  const isFinal = reply.kind === "ok" || reply.kind === "error";
  return isFinal && home && home.slot !== call.slot ? { ...reply, home } : reply;
}
