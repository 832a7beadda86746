import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { formatPath, keyOf, type Path } from "../../../protocol/model/path.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { TaskGroup } from "../../concurrency/task-group.ts";
import { inIncrements } from "../../data/download.ts";
import { reportAs } from "../../node-api/calls.ts";
import { constants } from "../../node-api/constants.ts";
import { contains, normalize, resolve, split } from "../../node-api/lexical-paths.ts";
import type { Router } from "../../routing/router.ts";
import type { Session } from "../../session/session.ts";
import { join } from "../directories.ts";
import { makeDirectories } from "../make-directories.ts";
import type { Listing } from "../walk/listing.ts";
import { listTree } from "../walk/tree.ts";
import { copyFile } from "./copy-file.ts";
import { CopyQueue } from "./copy-queue.ts";
import type { CpSettings } from "./cp-options.ts";
import { DirectoryMaker, type NewDirectory } from "./new-directories.ts";

/** How far the walk gets ahead of the copying. This bounds the memory that a tree takes. */
const PER_STRETCH = { listings: 128, entries: 2000 };
/** A symlink that is followed may lead to a tree, which then has a walk of its own. */
const FOLLOWED_AT_ONCE = 8;

const REFUSALS = {
  ERR_FS_CP_DIR_TO_NON_DIR: [21, "A directory cannot replace what is not one"],
  ERR_FS_CP_EEXIST: [17, "The destination exists"],
  ERR_FS_CP_EINVAL: [22, "Nothing can be copied onto or into itself"],
  ERR_FS_CP_NON_DIR_TO_DIR: [20, "Only a directory can be copied onto a directory"],
  ERR_FS_CP_SYMLINK_TO_SUBDIRECTORY: [22, "The symlink to replace leads to above the new target"],
  ERR_FS_EISDIR: [21, "A directory is copied only with `recursive`"],
} as const;

/** One thing to copy. */
interface Job {
  source: string;
  destination: string;
  /** The source's own attributes, if its directory's listing had them. */
  listed?: Stat | undefined;
  parent?: Level | undefined;
}

/** A directory that is being copied. Its paths have no symlinks, and are in normal form C. */
interface Level extends NewDirectory {
  realSource: string;
  realDestination: string;
  /** The copy made the destination, so nothing in it is in the way. */
  isNew: boolean;
  parent: Level | undefined;
}

/** A listing of the walk, whose directory may still be being examined. */
interface Part extends Pick<Listing, "entries" | "isFirst"> {
  source: string;
  level: Promise<Level>;
}

/** What is at a path. With `dereference`, `stat` is of what a symlink leads to, if anything. */
interface Observation<Seen = Stat | undefined> {
  stat: Seen;
  isSymlink: boolean;
}

/** Each file is copied atomically, but a tree is not: after a failure, what was copied stays. */
export function cp(session: Session, source: string, destination: string, settings: CpSettings) {
  return new Copy(session, settings).run({ source, destination });
}

class Copy {
  readonly #session: Session;
  readonly #router: Router;
  readonly #settings: CpSettings;
  readonly #tasks: TaskGroup;
  readonly #queue = new CopyQueue();
  /** The top directories that this copy made. Copying from below one of them would never end. */
  readonly #made: string[] = [];
  readonly #directories: DirectoryMaker;
  /** The first looks, which are taken before it is known that they are needed. */
  readonly #resolvedEarly = new Map<string, Promise<Path | undefined>>();
  #followed = 0;
  #loaded = 0;

  constructor(session: Session, settings: CpSettings) {
    this.#session = session;
    this.#router = session.router;
    this.#settings = settings;
    this.#tasks = new TaskGroup(this.#queue.entriesAtOnce, settings.signal);
    this.#directories = new DirectoryMaker(session, this.#tasks.signal);
  }

  run(job: Job): Promise<void> {
    return this.#tasks.finish(() => this.#copy(job));
  }

  async #copy(job: Job): Promise<void> {
    if (!(await this.#isWanted(job))) return;
    if (!job.parent && this.#settings.recursive) this.#resolveEarly(job);
    const { from, to } = await this.#lookAtBoth(job);
    if (from.stat.kind === "directory")
      return this.#copyTree(job, await this.#enter(job, from, to));
    if (to.stat && !this.#settings.force) return this.#leaveAlone(job);
    if (!to.stat) await this.#makeParents(job);
    if (from.stat.kind === "symlink") return this.#copySymlink(job, to);
    return this.#copyFile(job, from.stat, to);
  }

  /** Walks ahead for a stretch, so that all its directories can be examined and made together. */
  async #copyTree(top: Job, topLevel: Level): Promise<void> {
    const jobAt = (below: string) => ({
      source: join(top.source, below),
      destination: join(top.destination, below),
    });
    /** The parents of the subdirectories that the walk has seen, and has yet to list. */
    const parents = new Map<string, Promise<Level>>();
    const listings = listTree(this.#router, top.source, {
      wants: "stats",
      signal: this.#tasks.signal,
      enters: async (below) => {
        const isWanted = await this.#isWanted({ ...jobAt(below), parent: topLevel });
        if (!isWanted) parents.delete(below);
        return isWanted;
      },
      onError(below, error) {
        if (!(error instanceof FsError)) throw error;
        const site = { syscall: "opendir", path: jobAt(below).source };
        throw new FsError(error.code, error.detail, site);
      },
    });
    const examine = async (below: string, listed: Stat | undefined) => {
      const job = { ...jobAt(below), listed, parent: await parents.get(below) };
      parents.delete(below);
      const { from, to } = await this.#lookAtBoth(job);
      return this.#enter(job, from, to);
    };

    let level = Promise.resolve(topLevel);
    let [stretch, size] = [[] as Part[], 0];
    await this.#step("opendir", top.source, async () => {
      for await (const { below, stat, entries, isFirst } of listings) {
        if (isFirst && below !== "") level = heardLater(examine(below, stat));
        for (const { name, kind } of entries) {
          if (kind === "directory") parents.set(join(below, name), level);
        }
        stretch.push({ source: jobAt(below).source, level, entries, isFirst });
        size += entries.length;
        if (stretch.length < PER_STRETCH.listings && size < PER_STRETCH.entries) continue;
        await this.#copyStretch(stretch);
        [stretch, size] = [[], 0];
      }
    });
    await this.#copyStretch(stretch);
  }

  /** It returns once the directories are made and the other entries are under way. */
  async #copyStretch(stretch: readonly Part[]): Promise<void> {
    const parts = await Promise.all(stretch.map(async (it) => ({ ...it, level: await it.level })));
    const begun = parts.filter(({ isFirst }) => isFirst).map(({ level }) => level);
    await this.#directories.make(begun.filter(({ isNew }) => isNew));
    for (const { source, level: parent, entries } of parts) {
      for (const { name, kind, stat: listed } of entries) {
        if (kind === "directory") continue;
        const paths = { source: join(source, name), destination: join(parent.path, name) };
        await this.#start({ ...paths, listed, parent });
      }
    }
  }

  #start(job: Job): Promise<void> {
    const isFollowed = this.#settings.dereference && job.listed?.kind === "symlink";
    if (!isFollowed) return this.#tasks.share(() => this.#copy(job));
    if (this.#followed >= FOLLOWED_AT_ONCE) return this.#copy(job);
    this.#followed++;
    return this.#tasks.share(() => this.#copy(job).finally(() => this.#followed--));
  }

  /** Refuses a directory that is not to be copied, or whose copy would never end. */
  async #enter(job: Job, from: Observation<Stat>, to: Observation): Promise<Level> {
    const { source, destination, parent } = job;
    const name = keyOf(split(source).name);
    const realSource =
      parent && !from.isSymlink ? join(parent.realSource, name) : await this.#realPath(source);
    const realDestination =
      parent && !to.isSymlink
        ? join(parent.realDestination, name)
        : await this.#realPath(destination);

    for (let above = parent; above; above = above.parent) {
      if (above.realSource !== realSource) continue;
      throw new FsError("ELOOP", "it leads back to a directory that is being copied", {
        syscall: "cp",
        path: source,
      });
    }
    const isOwnWork = this.#made.some((made) => contains(made, realSource));
    if (isOwnWork || contains(realSource, realDestination)) throw refusal("ERR_FS_CP_EINVAL", job);
    if (!this.#settings.recursive) throw refusal("ERR_FS_EISDIR", job, source);

    const isNew = !to.stat;
    if (isNew && !parent?.isNew) this.#made.push(realDestination);
    if (isNew) await this.#makeParents(job);
    else if (!this.#settings.force) this.#leaveAlone(job);
    // Whatever was missing at first is about to be made.
    this.#resolvedEarly.clear();
    // Modes are not enforced, so even a read-only directory can have its own from the start.
    const directory = { path: destination, mode: from.stat.mode, depth: (parent?.depth ?? 0) + 1 };
    return { ...directory, realSource, realDestination, isNew, parent };
  }

  async #copyFile(job: Job, { size, atime, mtime }: Stat, to: Observation): Promise<void> {
    const { force, mode, preserveTimestamps } = this.#settings;
    const { COPYFILE_EXCL } = constants;
    const write = async (path: string, flags: number) => {
      const transfer = { signal: this.#tasks.signal, onProgress: this.#meter(job) };
      const copy = () => copyFile(this.#session, [job.source, path], flags, transfer);
      await this.#queue.run(size, copy);
      if (!preserveTimestamps) return;
      await this.#router.call("setattr", path, { follow: true, atime, mtime });
    };
    const site = { syscall: "copyfile", path: job.source, dest: job.destination };
    await reportAs(site, async () => {
      if (to.stat && to.isSymlink) return this.#replace(job, (spare) => write(spare, mode));
      if (to.stat) return write(job.destination, mode & ~COPYFILE_EXCL);
      if (force || to.isSymlink) return write(job.destination, mode);
      // Somebody may take the name meanwhile.
      await write(job.destination, mode | COPYFILE_EXCL).catch((error: unknown) => {
        if (!hasCode(error, "EEXIST")) throw error;
        this.#leaveAlone(job);
      });
    });
  }

  async #copySymlink(job: Job, to: Observation): Promise<void> {
    const { source, destination } = job;
    const written = await this.#readlink(source);
    const absolute = resolve(split(source).parent, written);
    const target = this.#settings.verbatimSymlinks || written.startsWith("/") ? written : absolute;
    if (to.isSymlink && (await this.#leadsToDirectory(source))) {
      const old = resolve(split(destination).parent, await this.#readlink(destination));
      if (old !== absolute && contains(absolute, old)) throw refusal("ERR_FS_CP_EINVAL", job);
      if (old !== absolute && contains(old, absolute)) {
        throw refusal("ERR_FS_CP_SYMLINK_TO_SUBDIRECTORY", job);
      }
    }
    const link = (path: string) => this.#router.call("symlink", path, { target });
    await reportAs({ syscall: "symlink", path: target, dest: destination }, async () => {
      await (to.isSymlink ? this.#replace(job, link) : link(destination));
    });
  }

  /**
   * Makes the entry under a temporary name and renames it, since a write would follow a symlink
   * there.
   */
  async #replace({ destination }: Job, make: (path: string) => Promise<unknown>): Promise<void> {
    const spare = join(split(destination).parent, `.cp-${this.#session.runtime.uniqueId()}`);
    try {
      await make(spare);
      await this.#router.rename(spare, destination);
    } catch (error) {
      await this.#router.call("unlink", spare, {}, { retryMs: 0 }).catch(() => {});
      throw error;
    }
  }

  #leaveAlone(job: Job): void {
    if (this.#settings.errorOnExist) throw refusal("ERR_FS_CP_EEXIST", job);
  }

  async #isWanted({ source, destination, parent }: Job): Promise<boolean> {
    const { filter } = this.#settings;
    if (!filter) return true;
    return parent ? filter(normalize(source), normalize(destination)) : filter(source, destination);
  }

  /** Refuses a source that cannot take the place of what is at the destination. */
  async #lookAtBoth(job: Job) {
    const atDestination = heardLater(this.#lookAtDestination(job));
    const from = await this.#lookAtSource(job);
    const to = await atDestination;
    const isDirectory = from.stat.kind === "directory";
    if (to.stat?.ino === from.stat.ino) throw refusal("ERR_FS_CP_EINVAL", job);
    if (to.stat && isDirectory !== (to.stat.kind === "directory")) {
      throw refusal(isDirectory ? "ERR_FS_CP_DIR_TO_NON_DIR" : "ERR_FS_CP_NON_DIR_TO_DIR", job);
    }
    return { from, to };
  }

  async #lookAtSource({ source, listed }: Job): Promise<Observation<Stat>> {
    const own = listed ?? (await this.#stat(source, false));
    const isSymlink = own.kind === "symlink";
    const follows = isSymlink && this.#settings.dereference;
    return { stat: follows ? await this.#stat(source, true) : own, isSymlink };
  }

  async #lookAtDestination({ destination, parent }: Job): Promise<Observation> {
    const look = (follow: boolean) => this.#stat(destination, follow).catch(unlessMissing);
    const own = parent?.isNew ? undefined : await look(false);
    const isSymlink = own?.kind === "symlink";
    return { stat: isSymlink && this.#settings.dereference ? await look(true) : own, isSymlink };
  }

  async #makeParents({ destination, parent }: Job): Promise<void> {
    if (parent) return;
    const path = split(destination).parent;
    if (await this.#resolve(path)) return;
    await this.#step("mkdir", path, () => makeDirectories(this.#router, path, 0o755));
  }

  /** Where a path leads, or will lead once what is missing has been made. */
  async #realPath(path: string): Promise<string> {
    const found = await this.#resolve(path);
    if (found) return formatPath({ names: found.keys, ending: "name" });
    const { parent, name } = split(path);
    return resolve(await this.#realPath(parent), keyOf(name));
  }

  #resolveEarly({ source, destination }: Job): void {
    for (const path of [source, destination, split(destination).parent]) {
      this.#resolvedEarly.set(path, heardLater(this.#resolve(path)));
    }
  }

  /** Gives nothing for a path that is missing. */
  async #resolve(path: string): Promise<Path | undefined> {
    const find = () => this.#step("realpath", path, () => this.#router.resolve(path));
    return this.#resolvedEarly.get(path) ?? find().catch(unlessMissing);
  }

  async #leadsToDirectory(path: string): Promise<boolean> {
    const stat = await this.#stat(path, true).catch((error: unknown) => {
      if (!hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) throw error;
    });
    return stat?.kind === "directory";
  }

  /** Turns one file's progress into that of the whole copy. */
  #meter({ parent }: Job) {
    return inIncrements((bytes, { total }) => {
      this.#loaded += bytes;
      this.#settings.onProgress?.({ loaded: this.#loaded, total: parent ? undefined : total });
    });
  }

  async #stat(path: string, follow: boolean): Promise<Stat> {
    const stat = () => this.#router.call("stat", path, { follow });
    return (await this.#step(follow ? "stat" : "lstat", path, stat)).value;
  }

  async #readlink(path: string): Promise<string> {
    const readlink = () => this.#router.call("readlink", path, {});
    return (await this.#step("readlink", path, readlink)).value;
  }

  /** Runs one step, so that its failure names the entry and not the whole copy. */
  #step<T>(syscall: string, path: string, work: () => Promise<T>): Promise<T> {
    this.#tasks.signal.throwIfAborted();
    return reportAs({ syscall, path }, work);
  }
}

/** Marks a promise whose failure is thrown when it is awaited, unless another comes first. */
function heardLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

function unlessMissing(error: unknown): undefined {
  if (!hasCode(error, "ENOENT")) throw error;
}

function refusal(code: keyof typeof REFUSALS, job: Job, path = job.destination): Error {
  const [errno, reason] = REFUSALS[code];
  const error = new Error(`${reason}: cp '${job.source}' -> '${job.destination}'`);
  return Object.assign(error, { code, errno, syscall: "cp", path });
}
