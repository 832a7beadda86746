import { EPHEMERAL_XATTR } from "../../../protocol/model/ephemeral.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { inParallel } from "../../concurrency/task-group.ts";
import { Download } from "../../data/download.ts";
import { fetchLayout } from "../../data/layout.ts";
import { metadataOf } from "../../data/metadata.ts";
import { upload } from "../../data/upload.ts";
import { split } from "../../node-api/lexical-paths.ts";
import type { PathOrInode, Router } from "../../routing/router.ts";
import type { Session } from "../../session/session.ts";
import { CopyQueue } from "../copy/copy-queue.ts";
import { join } from "../directories.ts";
import { copyOwner } from "./owner.ts";
import type { MovePlan } from "./plan.ts";
import { CALLS_AT_ONCE, type Member } from "./survey.ts";

/** What is left to remove at the source: one version of a file, or without an etag a directory. */
export interface Original {
  path: string;
  etag?: string;
}

/** The moves of one client share a queue, and so one bound on memory. */
const queues = new WeakMap<Session, CopyQueue>();

/** Builds the destination of a move. If that fails, it takes back what it has done. */
export class Relocation {
  readonly #session: Session;
  readonly #router: Router;
  readonly #plan: MovePlan;
  readonly #signal: AbortSignal | undefined;
  readonly #queue: CopyQueue;
  readonly #copied: Original[] = [];
  /** For each round of steps, what undoes them. */
  readonly #undoing: (() => Promise<unknown>)[][] = [];

  constructor(session: Session, plan: MovePlan, signal: AbortSignal | undefined) {
    this.#session = session;
    this.#router = session.router;
    this.#plan = plan;
    this.#signal = signal;
    this.#queue = queues.get(session) ?? new CopyQueue();
    queues.set(session, this.#queue);
  }

  /** Gives the originals, in rounds that have to be removed one after another. */
  async run(): Promise<Original[][]> {
    const { from, to, members } = this.#plan;
    const files = members.filter(({ kind }) => kind === "file");
    const levels = byDepth(members.filter(({ kind }) => kind === "directory"));
    const upwards = levels.toReversed();
    // The directories' attributes are read first, since moving a file changes its directory's
    // times.
    const stats = new Map<string, Stat>();
    try {
      for (const level of levels) {
        await this.#round(level, async (source, destination) => {
          stats.set(source, await this.#makeDirectory(source, destination));
        });
      }
      await this.#round(files, (source, destination, signal) =>
        from.mount === to.mount
          ? this.#renameFile(source, destination)
          : this.#copyFile(source, destination, signal),
      );
      for (const level of upwards) {
        await this.#round(level, (source, destination) => {
          const stat = stats.get(source);
          invariant(stat, "every directory has been made before its attributes are copied");
          return this.#copyAttributes(source, stat, destination);
        });
      }
    } catch (error) {
      await this.#undo();
      throw error;
    }
    const originalOf = ({ below }: Member) => ({ path: join(from.path, below) });
    return [this.#copied, ...upwards.map((level) => level.map(originalOf))];
  }

  #round(
    members: Member[],
    step: (source: string, destination: string, signal: AbortSignal) => Promise<void>,
  ): Promise<void> {
    const { from, to } = this.#plan;
    const take = ({ below }: Member, signal: AbortSignal) =>
      step(join(from.path, below), join(to.path, below), signal);
    this.#undoing.push([]);
    return inParallel(members, CALLS_AT_ONCE, take, this.#signal);
  }

  #onFailure(undo: () => Promise<unknown>): void {
    this.#undoing.at(-1)?.push(undo);
  }

  /**
   * Undoes the steps, last first. What cannot be undone stays at the destination, so no data is
   * lost.
   */
  async #undo(): Promise<void> {
    const attempt = async (undo: () => Promise<unknown>) => {
      await undo().catch((error: unknown) => {
        // Every other step would wait as long for the same answer.
        if (hasCode(error, "ETIMEDOUT")) throw error;
      });
    };
    try {
      for (const round of this.#undoing.toReversed()) {
        await inParallel(round, CALLS_AT_ONCE, attempt);
      }
    } catch {}
  }

  /** Gives the attributes of the source. */
  async #makeDirectory(source: string, destination: string): Promise<Stat> {
    const { to } = this.#plan;
    const { value: stat } = await this.#router.call("stat", source, { follow: false });
    if (to.entry && destination === to.path) return stat;
    await this.#router.call("mkdir", destination, { mode: stat.mode });
    this.#onFailure(() => this.#router.call("rmdir", destination, {}));
    return stat;
  }

  async #renameFile(source: string, destination: string): Promise<void> {
    await this.#router.rename(source, destination, { replace: "nothing" });
    this.#onFailure(() => this.#router.rename(destination, source, { replace: "nothing" }));
  }

  async #copyFile(source: string, destination: string, signal: AbortSignal): Promise<void> {
    const { to } = this.#plan;
    // A file that is in the way is replaced last, by a copy that is whole and that its bucket takes.
    const replaces = to.entry !== undefined && destination === to.path;
    const spare = () => join(split(destination).parent, `.mv-${this.#session.runtime.uniqueId()}`);
    const path = replaces ? spare() : destination;
    const { original, copy } = await this.#copyBytes(source, path, signal);
    this.#onFailure(() => this.#router.call("unlink", path, { ifMatch: copy.etag }));
    await this.#copyAttributes(source, original, copy);
    await this.#writeBack(copy);
    signal.throwIfAborted();
    if (replaces) {
      await this.#router.rename(path, destination);
      await this.#writeBack(copy);
    }
    this.#copied.push({ path: source, etag: original.etag });
  }

  /**
   * Writes the copy back to its source. Two mounts may show one object, and this gives it a new
   * etag, so removing the original spares it.
   */
  async #writeBack(copy: Stat): Promise<void> {
    if (this.#isBetweenMounts) await this.#router.call("flush", copy, {});
  }

  get #isBetweenMounts(): boolean {
    return this.#plan.from.mount !== undefined && this.#plan.to.mount !== undefined;
  }

  async #copyBytes(source: string, destination: string, signal: AbortSignal) {
    const layout = await fetchLayout(this.#router, { noFollow: source }, 0, undefined, signal);
    if (layout.live) throw new FsError("EBUSY", `${JSON.stringify(source)} has a live writer`);
    const { stat: original } = layout;
    const download = new Download(this.#session, layout, { signal });
    const metadata = this.#isBetweenMounts ? await metadataOf(this.#router, original) : undefined;
    const args = { create: "only", position: "replace", mode: original.mode, metadata } as const;
    // The upload cannot be aborted, since an aborted write might still make a file that is never
    // undone.
    const { stat: copy } = await this.#queue.run(original.size, () =>
      upload(this.#session, destination, args, download.takeInline() ?? download.parts()),
    );
    return { original, copy };
  }

  async #copyAttributes(source: string, original: Stat, copy: PathOrInode) {
    const { mode, atime, mtime } = original;
    for (const name of (await this.#router.call("listxattr", source, {})).value) {
      // Nothing in a mount is ephemeral.
      if (name === EPHEMERAL_XATTR) continue;
      const { data } = await this.#router.call("getxattr", source, { name });
      await this.#router.call("setxattr", copy, { name }, { data });
    }
    await copyOwner(this.#router, original, copy);
    await this.#router.call("setattr", copy, { follow: false, mode, atime, mtime });
  }
}

function byDepth(directories: Member[]): Member[][] {
  const levels: Member[][] = [];
  for (const directory of directories) {
    const depth = directory.below === "" ? 0 : directory.below.split("/").length;
    levels[depth] ??= [];
    levels[depth].push(directory);
  }
  return levels;
}
