import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { formatPath, keyOf } from "../../../protocol/model/path.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { TaskGroup } from "../../concurrency/task-group.ts";
import { inIncrements } from "../../data/download.ts";
import { reportAs } from "../../node-api/calls.ts";
import { constants } from "../../node-api/constants.ts";
import { contains, normalize, resolve, split } from "../../node-api/lexical-paths.ts";
import { pagesOf } from "../../routing/listing.ts";
import type { Router } from "../../routing/router.ts";
import type { Session } from "../../session/session.ts";
import { join, makeDirectories } from "../directories.ts";
import { CopyQueue, copyFile } from "./copy-file.ts";
import type { CpSettings } from "./cp-options.ts";

const ENTRIES_AT_ONCE = 16;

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
  parent?: Level;
}

/** A directory that is being copied. Its paths have no symlinks, and are in normal form C. */
interface Level {
  realSource: string;
  realDestination: string;
  /** The copy made the destination, so nothing in it is in the way. */
  isNew: boolean;
  parent: Level | undefined;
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
  #loaded = 0;

  constructor(session: Session, settings: CpSettings) {
    this.#session = session;
    this.#router = session.router;
    this.#settings = settings;
    this.#tasks = new TaskGroup(ENTRIES_AT_ONCE, settings.signal);
  }

  run(job: Job): Promise<void> {
    return this.#tasks.finish(() => this.#copy(job));
  }

  async #copy(job: Job): Promise<void> {
    if (!(await this.#isWanted(job))) return;
    const from = await this.#lookAtSource(job);
    const to = await this.#lookAtDestination(job);
    const isDirectory = from.stat.kind === "directory";
    if (to.stat?.ino === from.stat.ino) throw refusal("ERR_FS_CP_EINVAL", job);
    if (to.stat && isDirectory !== (to.stat.kind === "directory")) {
      throw refusal(isDirectory ? "ERR_FS_CP_DIR_TO_NON_DIR" : "ERR_FS_CP_NON_DIR_TO_DIR", job);
    }
    if (isDirectory) return this.#copyDirectory(job, from, to);
    if (to.stat && !this.#settings.force) return this.#leaveAlone(job);
    if (!to.stat) await this.#makeParents(job);
    if (from.stat.kind === "symlink") return this.#copySymlink(job, to);
    return this.#copyFile(job, from.stat, to);
  }

  async #copyDirectory(job: Job, from: Observation<Stat>, to: Observation): Promise<void> {
    const { source, destination } = job;
    const { signal } = this.#tasks;
    const level = await this.#enter(job, from, to);
    if (!this.#settings.recursive) throw refusal("ERR_FS_EISDIR", job, source);
    if (level.isNew) {
      if (!job.parent?.isNew) this.#made.push(level.realDestination);
      await this.#makeParents(job);
      // Modes are not enforced, so even a read-only directory can have its own from the start.
      const mkdir = () => this.#router.call("mkdir", destination, { mode: from.stat.mode });
      await this.#step("mkdir", destination, mkdir);
    } else if (!this.#settings.force) {
      this.#leaveAlone(job);
    }
    await this.#step("opendir", source, async () => {
      for await (const page of pagesOf(this.#router, source, { withStats: true, signal })) {
        for (const { name, stat: listed } of page) {
          const paths = { source: join(source, name), destination: join(destination, name) };
          await this.#tasks.share(() => this.#copy({ ...paths, listed, parent: level }));
        }
      }
    });
  }

  /** Refuses a directory whose copy would never end. */
  async #enter(job: Job, from: Observation, to: Observation): Promise<Level> {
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
    return { realSource, realDestination, isNew: !to.stat, parent };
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
    if (await this.#stat(path, true).catch(unlessMissing)) return;
    await this.#step("mkdir", path, () => makeDirectories(this.#router, path, 0o755));
  }

  /** Where a path leads, or will lead once what is missing has been made. */
  async #realPath(path: string): Promise<string> {
    const find = () => this.#router.resolve(path);
    const found = await this.#step("realpath", path, find).catch(unlessMissing);
    if (found) return formatPath({ names: found.keys, ending: "name" });
    const { parent, name } = split(path);
    return resolve(await this.#realPath(parent), keyOf(name));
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

function unlessMissing(error: unknown): undefined {
  if (!hasCode(error, "ENOENT")) throw error;
}

function refusal(code: keyof typeof REFUSALS, job: Job, path = job.destination): Error {
  const [errno, reason] = REFUSALS[code];
  const error = new Error(`${reason}: cp '${job.source}' -> '${job.destination}'`);
  return Object.assign(error, { code, errno, syscall: "cp", path });
}
