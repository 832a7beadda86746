import type { Bytes } from "../../protocol/bytes.ts";
import { FsError, messageOf } from "../../protocol/errors.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Call, Ticket } from "../../protocol/operations.ts";
import type { Answer, Reply } from "../../protocol/replies.ts";
import { readOnly } from "../../protocol/scope.ts";
import { busy, Detour, replyTo } from "../common/detour.ts";
import type { Caller, Line } from "../common/frames.ts";
import type { MemberLogic } from "../common/member.ts";
import type { Shard } from "../shard/shard.ts";
import { Admin } from "./admin.ts";
import type { MountContext } from "./context.ts";
import { copyUp } from "./copy-up.ts";
import { stampOf } from "./dirty.ts";
import { admit, isWrittenBack, keepsBytes, pathsOf } from "./gate.ts";
import { Jobs } from "./jobs.ts";
import { atOrBelow, split } from "./paths.ts";
import { empty } from "./removal.ts";

const DEFERRED: Answer = { reply: { kind: "deferred" } };
/** A file that has changed in its source is copied again, but perhaps only its write-back can tell. */
const MAX_PREPARATIONS = 3;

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
    if (call.op === "changes" && this.#mount.state.settings)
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

  lineClosed(line: Line): void {
    this.shard.lineClosed(line);
  }

  alarm(): Promise<void> {
    return this.shard.alarm([this.#jobs]);
  }

  async #serve(caller: Caller, call: Call, data: Bytes): Promise<Answer> {
    const mount = this.#mount;
    const { ticket } = call;
    try {
      for (let tries = 0; ; tries++) {
        const isPrepared = tries > 0;
        const earlier = ticket && mount.store.receipts.replay(ticket);
        if (earlier) return { reply: earlier };
        const paths = pathsOf(mount, caller.scope, call);
        if (isPrepared) admit(mount, call, paths, data.length);
        if (isPrepared && !this.#fileToCopy(call, paths, data))
          return await this.#run(caller, call, data, paths);
        if (tries === MAX_PREPARATIONS) throw new Detour(busy("it is changing in its source"));
        await this.#prepare(call, paths, data);
      }
    } catch (thrown) {
      return { reply: this.#refusal(thrown, ticket) };
    }
  }

  async #prepare(call: Call, paths: readonly string[], data: Bytes): Promise<void> {
    const mount = this.#mount;
    const { explorer, store } = mount;
    const [path] = paths;
    // Bytes are pinned to a version, and a write is checked against one, so both want the latest.
    const isByPath = "at" in call.args && typeof call.args.at === "string";
    const isUrgent = (call.op === "read" && isByPath) || isWrittenBack(call);
    for (const each of paths) await explorer.reach(each, isUrgent);
    admit(mount, call, paths, data.length);
    if (path === undefined) return;

    const isFirstPage = call.op === "list" && call.args.after === undefined;
    if (isFirstPage || call.op === "rmdir") await explorer.list(path);
    if (call.op === "flush") await this.admin.flush(path);
    if (call.op === "remove") {
      const { ticket, tokens = [] } = call;
      await empty(mount, path, tokens, () => !(ticket && store.receipts.replay(ticket)));
    }
    const file = this.#fileToCopy(call, paths, data);
    if (!file) return;
    const copying =
      this.#copying.get(path) ??
      copyUp(mount, path, file).finally(() => this.#copying.delete(path));
    this.#copying.set(path, copying);
    await copying;
  }

  #fileToCopy(call: Call, [path]: readonly string[], data: Bytes) {
    const { tree } = this.#mount;
    const file =
      path !== undefined && keepsBytes(call, data.length) ? tree.fileAt(path) : undefined;
    return file && tree.foreignBlobOf(file) ? file : undefined;
  }

  /** In one turn, so that a change and the note that it is dirty are committed together. */
  #run(caller: Caller, call: Call, data: Bytes, paths: readonly string[]) {
    const { tree, dirty, explorer, store, db } = this.#mount;
    const [first = ""] = paths;
    const doomed = call.op === "remove" ? tree.directoryAt(first) : undefined;
    if (doomed && store.entries.anyIn(doomed.ino))
      throw new Detour(busy("files keep being added to it"));
    const written = isWrittenBack(call) ? paths : [];
    const before = written.map((path) => tree.entryAt(path));
    // No lease: a change in a source would recall none.
    const answer = this.shard.answer(caller, { ...call, lease: false }, data);
    for (const [position, path] of [...written.entries()].reverse()) {
      const [old, now] = [before[position], tree.entryAt(path)];
      if (stampOf(old) === stampOf(now)) continue;
      if (old || now?.kind === "file") dirty.mark(path, old);
      if (old?.kind === "directory") db.run(`DELETE FROM kept WHERE ${atOrBelow("path")}`, path);
      if (now?.kind === "directory") explorer.noteEmpty(path);
      const kept = now?.kind === "directory" ? path : split(path).directory;
      if (old?.ino !== now?.ino) db.run("INSERT OR IGNORE INTO kept VALUES (?)", kept);
    }
    const [moved, [, to]] = [before[0], written];
    const isRenamed = moved && to !== undefined && to !== first && !tree.entryAt(first);
    if (isRenamed) dirty.noteRename(first, to);
    // Its write-back has been put off for longer each time that it was found open.
    const isClosed = call.op === "tendLive" && call.args.state === "closed";
    if (isClosed && dirty.find(first)?.failures) dirty.hurry(first);
    return answer;
  }

  #refusal(thrown: unknown, ticket: Ticket | undefined): Reply {
    const { store, state } = this.#mount;
    const isForeseen = thrown instanceof FsError || thrown instanceof Detour;
    // The volume's own bucket, or an unmount under way. Both pass.
    if (!isForeseen && state.settings) store.report("a call on a mount failed", messageOf(thrown));
    const reply = isForeseen ? replyTo(thrown) : busy(messageOf(thrown));
    if (!ticket || reply.kind === "busy") return reply;
    return store.receipts.replay(ticket) ?? store.receipts.record(ticket, reply);
  }
}
