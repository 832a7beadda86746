import { inParallel } from "../../../client-sdk/concurrency/task-group.ts";
import { copyOwner } from "../../../client-sdk/fs/move/owner.ts";
import type { Router } from "../../../client-sdk/routing/router.ts";
import { childOf } from "../../../protocol/model/absolute-paths.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import { inspect } from "../resources.ts";
import { storedProperties } from "./copier.ts";
import type { Plan, Planned } from "./plan.ts";
import { byDepth, CALLS_AT_ONCE, removeVersions, type Version, versionsIn } from "./removal.ts";

interface Step {
  from: string;
  path: string;
  isFolder: boolean;
  /** Whether something of its own kind has the name already. */
  isTaken: boolean;
}

/**
 * Moves a tree inside a mount, which renames only files. What finds its name free goes first, and
 * can be taken back. What replaces something follows. The emptied folders stay, for the caller.
 */
export class TreeRename {
  /** What the destination has, and the tree has no name for. */
  readonly leftovers: Version[] = [];
  readonly #router: Router;
  readonly #additions: Step[] = [];
  readonly #replacements: Step[] = [];
  /** Files where the tree has a folder, and folders where it has a file. */
  readonly #obstacles: Version[] = [];
  readonly #done: Step[] = [];

  constructor(router: Router, { source, old }: Plan, from: string, to: string) {
    this.#router = router;
    this.#compare(source, old, [from, to], this.#additions);
  }

  makeFreeFolders(): Promise<void> {
    return this.#makeFolders(this.#additions);
  }

  moveToFreeNames(): Promise<void> {
    return this.#renameFiles(this.#additions);
  }

  /** Moves the files back, and says whether all of them are. It is valid only before `replace`. */
  async undo(): Promise<boolean> {
    let isWhole = true;
    const files = this.#done.filter(({ isFolder }) => !isFolder);
    await inParallel(files, CALLS_AT_ONCE, ({ from, path }) =>
      this.#router.rename(path, from, { replace: "nothing" }).catch(() => {
        isWhole = false;
      }),
    );
    const folders = this.#done.filter(({ isFolder }) => isFolder);
    await removeVersions(
      this.#router,
      folders.map(({ path }) => ({ path, etag: undefined })),
    );
    return isWhole;
  }

  async replace(): Promise<void> {
    const [failure] = await removeVersions(this.#router, this.#obstacles);
    if (failure) throw failure.error;
    await this.#makeFolders(this.#replacements);
    await this.#renameFiles(this.#replacements);
  }

  #compare(
    entry: Planned,
    old: Planned | undefined,
    [from, path]: [string, string],
    steps: Step[],
  ) {
    const isTaken = old?.kind === entry.kind;
    if (old && !isTaken) this.#obstacles.push(...versionsIn(old, path));
    const step = { from, path, isFolder: entry.kind === "directory", isTaken };
    (old ? this.#replacements : steps).push(step);

    const unmatched = new Map(isTaken ? old.members.map((it) => [keyOf(it.name), it]) : []);
    const stepsBelow = old && !isTaken ? this.#replacements : steps;
    for (const member of entry.members) {
      const { name } = member;
      const rival = unmatched.get(keyOf(name));
      unmatched.delete(keyOf(name));
      this.#compare(member, rival, [childOf(from, name), childOf(path, name)], stepsBelow);
    }
    for (const member of unmatched.values()) {
      this.leftovers.push(...versionsIn(member, childOf(path, member.name)));
    }
  }

  async #makeFolders(steps: readonly Step[]): Promise<void> {
    for (const round of byDepth(steps.filter(({ isFolder }) => isFolder))) {
      await inParallel(round, CALLS_AT_ONCE, (step) => this.#makeFolder(step));
    }
  }

  /** A folder that is there already loses its own mode and properties. */
  async #makeFolder(step: Step): Promise<void> {
    const router = this.#router;
    const { from, path, isTaken } = step;
    const source = await inspect(router, from);
    const { mode } = source.stat;
    const xattrs: [string, string | null][] = storedProperties(source);
    if (isTaken) {
      const { notes } = await inspect(router, path);
      xattrs.unshift(...notes.xattrs.map(([name]): [string, null] => [name, null]));
      await router.call("setattr", path, { follow: false, mode });
    } else {
      await router.call("mkdir", path, { mode });
      this.#done.push(step);
    }
    await copyOwner(router, source.stat, path);
    if (xattrs.length > 0) await router.call("annotate", path, { xattrs });
  }

  #renameFiles(steps: readonly Step[]): Promise<void> {
    const files = steps.filter(({ isFolder }) => !isFolder);
    return inParallel(files, CALLS_AT_ONCE, async (step) => {
      await this.#router.rename(step.from, step.path, step.isTaken ? {} : { replace: "nothing" });
      this.#done.push(step);
    });
  }
}
