import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { readOnly } from "../../protocol/model/scope.ts";
import type { Call, Ticket } from "../../protocol/wire/calls.ts";
import type { Answer, Reply } from "../../protocol/wire/replies.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import { busy, EarlyReply, replyTo } from "../rpc/early-reply.ts";
import type { Caller, ClientSocket } from "../rpc/frames.ts";
import type { MemberLogic } from "../rpc/member-object.ts";
import { removable } from "../shard/handlers/names.ts";
import type { AroundChange, Shard } from "../shard/shard.ts";
import { Admin } from "./admin.ts";
import { Jobs } from "./background.ts";
import { admit, isWrittenBack, keepsBytes, pathsOf } from "./calls/admission.ts";
import { copyUp } from "./calls/copy-up.ts";
import { noteHiddenFiles } from "./discovery/lookup.ts";
import { Allowance } from "./jobs/allowance.ts";
import type { MountContext } from "./wiring.ts";
import { marking } from "./write-back/dirty-marks.ts";
import { fetchMetadata, type KeptMetadata, metadataToMove } from "./write-back/metadata.ts";

const DEFERRED: Answer = { reply: { kind: "deferred" } };
/** A file that has changed in its source is copied again, but perhaps only its write-back can tell. */
const MAX_PREPARATIONS = 3;
const CHANGING = new EarlyReply(busy("it is changing in its source"));

interface Prepared {
  metadata?: KeptMetadata | undefined;
  /** The answer to a read that only a source could give. */
  value?: unknown;
}

/**
 * Serves the paths below one mount point. Before a call it brings in from the sources what the call
 * needs. A shard of its own then runs the call, and whatever that has changed is marked dirty.
 */
export class Mount implements MemberLogic {
  readonly maxFrameCalls = LIMITS.mountFrameCalls;
  readonly admin: Admin;
  readonly shard: Shard;
  readonly #mount: MountContext;
  readonly #jobs: Jobs;
  /** By ticket, and by path. A resend joins what is under way. */
  readonly #running = new Map<string, Promise<Answer>>();
  readonly #copying = new Map<string, Promise<void>>();

  constructor(shard: Shard, mount: MountContext) {
    this.shard = shard;
    this.#mount = mount;
    this.#jobs = new Jobs(mount);
    this.admin = new Admin(mount);
  }

  /** Work on a source can take longer than a client waits, so the client is told to ask again. */
  answer(caller: Caller, call: Call, data: Bytes): Answer | Promise<Answer> {
    const { ticket } = call;
    if (ticket && caller.scope.access !== "write") return { reply: replyTo(readOnly()) };
    if (call.op === "changes" && (this.#mount.state.settings || call.args.seesMounts))
      return this.shard.answer(caller, call, data);
    const key = ticket && `${ticket.lane}/${ticket.seq}`;
    const answer = (key && this.#running.get(key)) || this.#serve(caller, call, data);
    if (key && !this.#running.has(key)) {
      this.#running.set(key, answer);
      void answer.finally(() => this.#running.delete(key));
    }
    return new Promise((resolve) => {
      const stopTimer = this.#mount.runtime.after(LIMITS.lockWaitMs, () => resolve(DEFERRED));
      void answer.then(resolve).finally(stopTimer);
    });
  }

  socketClosed(socket: ClientSocket): void {
    this.shard.socketClosed(socket);
  }

  get alarmTasks(): AlarmTask[] {
    return [...this.shard.alarmTasks, this.#mount.removals, this.#jobs];
  }

  /** The volume is being deleted. Nothing is written back, and no upload is left open. */
  async shutDown(): Promise<void> {
    if (this.#mount.state.settings) await this.admin.close(true);
  }

  async #serve(caller: Caller, call: Call, data: Bytes): Promise<Answer> {
    const mount = this.#mount;
    const { removals, store } = mount;
    const { ticket } = call;
    const isChange = ticket !== undefined;
    try {
      let answer: Answer | undefined;
      let prepared: Prepared | undefined;
      for (let tries = 0; ; ) {
        const earlier = ticket && store.receipts.replay(ticket);
        answer ??= earlier && { reply: earlier };
        // A recursive remove is answered only when it has ended.
        if (answer && (call.op !== "remove" || removals.isIdle)) return answer;
        const paths = pathsOf(mount, caller.scope, call);
        if (paths.some((path) => removals.isInTheWay(path, isChange))) {
          await removals.whenOneEnds();
          prepared = undefined;
        } else if (answer) {
          return answer;
        } else if (prepared && !this.#fileToCopy(call, paths, data)) {
          admit(mount, call, paths, data.length);
          answer = await this.#run(caller, call, data, prepared);
          const { value } = prepared;
          if (value && answer.reply.kind === "ok") answer = { reply: { ...answer.reply, value } };
        } else if (tries++ < MAX_PREPARATIONS) {
          prepared = await this.#prepare(call, paths, data);
        } else {
          throw CHANGING;
        }
      }
    } catch (thrown) {
      return { reply: this.#refusal(thrown, ticket) };
    }
  }

  /** Does all that waits for a source. It changes nothing that a caller could see. */
  async #prepare(call: Call, paths: readonly string[], data: Bytes): Promise<Prepared> {
    const mount = this.#mount;
    const { explorer, tree } = mount;
    const allowance = new Allowance(mount);
    const [path] = paths;
    // Bytes are pinned to a version, and a write is checked against one, so both want the latest.
    const isByPath = "at" in call.args && typeof call.args.at === "string";
    const isUrgent = (call.op === "read" && isByPath) || isWrittenBack(call);
    for (const each of paths) await allowance.run(explorer.reach(each, isUrgent));
    admit(mount, call, paths, data.length);
    if (path === undefined) return {};

    const isFirstPage = call.op === "list" && call.args.after === undefined;
    if (isFirstPage || call.op === "rmdir") await allowance.run(explorer.list(path));
    if (call.op === "remove") await allowance.run(explorer.listTree(path));
    const isRemoval = call.op === "remove" || call.op === "rmdir";
    if (isRemoval && tree.directoryAt(path)) await noteHiddenFiles(mount, path);
    if (call.op === "flush") await this.admin.flush(path);
    if (call.op === "metadata") return { value: await metadataToMove(mount, path) };
    if (!keepsBytes(call, data.length)) return {};
    const metadata = await fetchMetadata(mount, path);
    const file = this.#fileToCopy(call, paths, data);
    if (file) {
      const copying =
        this.#copying.get(path) ??
        copyUp(mount, path, file).finally(() => this.#copying.delete(path));
      this.#copying.set(path, copying);
      await copying;
    }
    return { metadata };
  }

  #fileToCopy(call: Call, [path]: readonly string[], data: Bytes) {
    const { tree } = this.#mount;
    const file =
      path !== undefined && keepsBytes(call, data.length) ? tree.fileAt(path) : undefined;
    return file && tree.foreignBlobOf(file) ? file : undefined;
  }

  /** The shard may make a call wait, so all that belongs to a change runs in its transaction. */
  #run(caller: Caller, call: Call, data: Bytes, { metadata }: Prepared) {
    const mount = this.#mount;
    const around: AroundChange = (request, apply) => {
      const paths = pathsOf(mount, caller.scope, call);
      const [path = ""] = paths;
      if (this.#fileToCopy(call, paths, data)) throw CHANGING;
      if (call.op === "remove" && mount.tree.directoryAt(path)) {
        removable(request, call.args);
        mount.removals.begin(path);
        return null;
      }
      const change = { call, paths, metadata, keepsBytes: keepsBytes(call, data.length) };
      return marking(mount, change, apply);
    };
    // No lease: a change in a source would recall none.
    return this.shard.answer(caller, { ...call, lease: false }, data, around);
  }

  #refusal(thrown: unknown, ticket: Ticket | undefined): Reply {
    const { store, state } = this.#mount;
    if (store.db.isClosed) return busy("the volume was deleted");
    const isForeseen = thrown instanceof FsError || thrown instanceof EarlyReply;
    // The volume's own bucket, or an unmount under way. Both pass.
    if (!isForeseen && state.settings) store.report("a call on a mount failed", messageOf(thrown));
    const reply = isForeseen ? replyTo(thrown) : busy(messageOf(thrown));
    if (!ticket || reply.kind === "busy" || reply.kind === "deferred") return reply;
    return store.receipts.replay(ticket) ?? store.receipts.record(ticket, reply);
  }
}
