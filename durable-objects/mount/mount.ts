import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { InvariantError, invariant } from "../../protocol/model/invariant.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { readOnly } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import { OPERATIONS } from "../../protocol/wire/operations.ts";
import type { Answer, Reply } from "../../protocol/wire/replies.ts";
import type { Database } from "../platform/database.ts";
import { busy, EarlyReply, type Reporter, replyTo, replyToFailure } from "../rpc/early-reply.ts";
import type { Caller, ClientSocket, Service } from "../rpc/frames.ts";
import type { EmbeddedShard, Intercept } from "../shard/embedded.ts";
import type { Admission } from "./calls/admission.ts";
import type { Fetched, Preparation } from "./calls/preparation.ts";
import type { Removals } from "./calls/removals.ts";
import { writeRuleOf } from "./calls/write-rules.ts";
import type { MountConfig } from "./state/config.ts";
import type { MountTree } from "./state/tree.ts";
import type { DirtyMarks } from "./write-back/dirty-marks.ts";

const DEFERRED: Answer = { reply: { kind: "deferred" } };
/**
 * A file that has changed in its source is copied up again, but only so many times for one call.
 */
const MAX_PREPARATIONS = 3;
const CHANGING = new EarlyReply(busy("it is changing in its source"));

interface Deps {
  db: Pick<Database, "isClosed">;
  runtime: Runtime;
  report: Reporter;
  shard: EmbeddedShard["calls"];
  receipts: EmbeddedShard["receipts"];
  config: Pick<MountConfig, "state">;
  tree: Pick<MountTree, "directoryAt">;
  admission: Admission;
  preparation: Preparation;
  removals: Removals;
  marks: Pick<DirtyMarks, "count" | "withMetadata">;
}

/**
 * Answers the calls for the paths below one mount point. It first brings in from the sources what a
 * call needs. Its own shard then runs the call, and `DirtyMarks` observes what that changes.
 */
export class Mount implements Service {
  readonly maxFrameCalls = LIMITS.mountFrameCalls;
  readonly #deps: Deps;
  /** The mutations under way, by ticket, so that a resend joins its original. */
  readonly #running = new Map<string, Promise<Answer>>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /**
   * Answers a call. If its sources take longer than a client waits, the reply is `deferred`: the
   * work goes on, and the client asks again.
   */
  answer(caller: Caller, call: Call, data: Bytes): Answer | Promise<Answer> {
    const { runtime, shard, config } = this.#deps;
    const { ticket } = call;
    if (ticket && caller.scope.access !== "write") return { reply: replyTo(readOnly()) };
    // After an unmount, only a watcher that follows mounts may still read the log to its end.
    const mayReadLog = config.state.settings || ("seesMounts" in call.args && call.args.seesMounts);
    if (OPERATIONS[call.op].inMount === "watch" && mayReadLog)
      return shard.answer(caller, call, data);

    const key = ticket && `${ticket.lane}/${ticket.seq}`;
    const answer = (key && this.#running.get(key)) || this.#serve(caller, call, data);
    if (key && !this.#running.has(key)) {
      this.#running.set(key, answer);
      void answer.finally(() => this.#running.delete(key));
    }
    return new Promise((resolve) => {
      const stopTimer = runtime.after(LIMITS.lockWaitMs, () => resolve(DEFERRED));
      void answer.then(resolve).finally(stopTimer);
    });
  }

  socketClosed(socket: ClientSocket): void {
    this.#deps.shard.socketClosed(socket);
  }

  /**
   * Prepares and runs a call. Anything can change during a wait, so each is followed by new checks.
   */
  async #serve(caller: Caller, call: Call, data: Bytes): Promise<Answer> {
    const { receipts, admission, preparation, removals } = this.#deps;
    const { ticket } = call;
    try {
      let answer: Answer | undefined;
      let fetched: Fetched | undefined;
      for (let tries = 0; ; ) {
        const earlier = ticket && receipts.replay(ticket);
        answer ??= earlier && { reply: earlier };
        // A recursive remove is answered only when it has ended.
        if (answer && (call.op !== "remove" || removals.isIdle)) return answer;
        const paths = admission.pathsOf(caller.scope, call);
        if (paths.some((path) => removals.isInTheWay(path, ticket !== undefined))) {
          await removals.whenOneEnds();
          fetched = undefined;
        } else if (answer) {
          return answer;
        } else if (fetched && !preparation.fileToCopy(call, paths, data.length)) {
          admission.admit(call, paths, data.length);
          answer = await this.#run(caller, call, data, fetched);
        } else if (tries++ < MAX_PREPARATIONS) {
          fetched = await preparation.prepare(call, paths, data.length);
        } else {
          throw CHANGING;
        }
      }
    } catch (thrown) {
      return { reply: this.#refusal(thrown, ticket) };
    }
  }

  #run(caller: Caller, call: Call, data: Bytes, fetched: Fetched) {
    const { shard, tree, admission, preparation, removals, marks } = this.#deps;
    const intercept: Intercept = (run) => {
      if (!call.ticket) {
        const value = run(call);
        return call.op === "metadata" ? fetched.metadata : value;
      }
      // The shard may have made the call wait, so these are checked again in its transaction.
      const paths = admission.pathsOf(caller.scope, call);
      if (preparation.fileToCopy(call, paths, data.length)) throw CHANGING;
      const [path = ""] = paths;
      if (call.op === "remove" && tree.directoryAt(path)) {
        run({ op: "removable", args: call.args });
        removals.begin(path);
        return null;
      }
      const { count } = marks;
      const value = marks.withMetadata(fetched.kept, () => run(call));
      const wasChecked = marks.count === count || writeRuleOf(call, data.length);
      invariant(
        wasChecked,
        "only a call that was admitted as a write changes what the sources hold",
      );
      return value;
    };
    // No cache lease is granted, since nothing would recall it when an outsider changes a source.
    return shard.answer(caller, { ...call, lease: false }, data, intercept);
  }

  #refusal(thrown: unknown, ticket: Ticket | undefined): Reply {
    const { db, report, receipts, config } = this.#deps;
    if (db.isClosed) return busy("the volume was deleted");
    const isFinal = [FsError, EarlyReply, InvariantError].some((kind) => thrown instanceof kind);
    // Any other error is from the volume's own bucket or an unmount under way, and is temporary.
    if (!isFinal && config.state.settings) report("a call on a mount failed", messageOf(thrown));
    const reply = isFinal ? replyToFailure(thrown, report) : busy(messageOf(thrown));
    if (!ticket || reply.kind === "busy" || reply.kind === "deferred") return reply;
    return receipts.replay(ticket) ?? receipts.record(ticket, reply);
  }
}
