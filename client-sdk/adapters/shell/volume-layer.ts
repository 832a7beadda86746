import type { FsStat } from "just-bash";
import { FsError } from "../../../protocol/model/errors.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { Question } from "../../cache/prefetching.ts";
import type { FileSystem } from "../../fs/file-system.ts";
import { isCode } from "../../node-api/error-codes.ts";
import { contains, resolve } from "../../node-api/lexical-paths.ts";
import type { Stats } from "../../node-api/stats.ts";
import { type Access, accessTo } from "./access.ts";
import { HomeContext } from "./home-context.ts";
import { type Content, encodingOf, type Layer, type TextOptions } from "./layer.ts";
import { isAbsent, reachOf } from "./refusals.ts";

/**
 * The volume's own files, in just-bash's terms. The folders above a token's appear as directories
 * that hold only the way down, because `cd` looks at each of them.
 */
export class VolumeLayer implements Layer {
  readonly #access: Access;
  /** just-bash denies timers and clocks to a script's context. The SDK needs them to retry. */
  readonly #host = new HomeContext();

  constructor(fs: FileSystem, readsAhead: boolean) {
    this.#access = accessTo(fs, readsAhead);
  }

  readFile(path: string, options?: TextOptions): Promise<string> {
    return this.#ask("read", path, (fs) => fs.readFile(path, encodingOf(options)));
  }

  readFileBuffer(path: string): Promise<Uint8Array> {
    return this.#ask("read", path, (fs) => fs.readFile(path));
  }

  writeFile(path: string, content: Content, options?: TextOptions): Promise<void> {
    return this.#use((fs) => fs.writeFile(path, content, encodingOf(options)));
  }

  appendFile(path: string, content: Content, options?: TextOptions): Promise<void> {
    return this.#use((fs) => fs.appendFile(path, content, encodingOf(options)));
  }

  async createExclusive(path: string, options: { mode: number; directory?: boolean }) {
    const { mode, directory } = options;
    if (directory) await this.#use((fs) => fs.mkdir(path, { mode }));
    else await this.#use((fs) => fs.writeFile(path, "", { flag: "wx", mode }));
  }

  stat(path: string): Promise<FsStat> {
    return this.#ask("stat", path, (fs) => fs.stat(path)).then(toStat, ifAboveReach(path, standIn));
  }

  lstat(path: string): Promise<FsStat> {
    return this.#host.run(() => this.#access.lstat(path)).then(toStat, ifAboveReach(path, standIn));
  }

  realpath(path: string): Promise<string> {
    return this.#use((fs) => fs.realpath(path)).catch(ifAboveReach(path, () => path));
  }

  async mkdir(path: string, options?: { recursive?: boolean }): Promise<void> {
    const recursive = options?.recursive;
    const made = this.#use((fs) => fs.mkdir(path, { recursive }));
    await (recursive ? made.catch(ifAboveReach(path, () => {})) : made);
  }

  readdirWithFileTypes(path: string) {
    return this.#host
      .run(() => this.#access.list(path))
      .then(
        (entries) => entries.map((entry) => ({ name: entry.name, ...typeOf(entry.type) })),
        ifAboveReach(path, (_, reach) => this.#wayDown(path, reach)),
      );
  }

  /** Without `recursive` it also takes an empty directory, which is how `rmdir` works. */
  async rm(path: string, options?: { recursive?: boolean; force?: boolean }): Promise<void> {
    try {
      await this.#use((fs) => fs.rm(path, options));
    } catch (error) {
      if (!isCode(error, "ERR_FS_EISDIR")) throw error;
      await this.#use((fs) => fs.rmdir(path)).catch((refusal: unknown) => {
        // `find -delete` prints this message, and on just-bash's own filesystems it names `rm`.
        if (!isCode(refusal, "ENOTEMPTY")) throw refusal;
        throw new FsError("ENOTEMPTY", undefined, { syscall: "rm", path });
      });
    }
  }

  /** As the command does, it follows symlinks unless it is `recursive`. */
  cp(source: string, destination: string, options?: { recursive?: boolean }): Promise<void> {
    if (!options?.recursive) return this.#use((fs) => fs.copyFile(source, destination));
    return this.#use((fs) =>
      fs.cp(source, destination, { recursive: true, verbatimSymlinks: true }),
    );
  }

  mv(source: string, destination: string): Promise<void> {
    return this.#use((fs) => fs.move(source, destination));
  }

  chmod(path: string, mode: number): Promise<void> {
    return this.#use((fs) => fs.chmod(path, mode));
  }

  utimes(path: string, atime: Date, mtime: Date): Promise<void> {
    return this.#use((fs) => fs.utimes(path, atime, mtime));
  }

  symlink(target: string, path: string): Promise<void> {
    return this.#use((fs) => fs.symlink(target, path));
  }

  link(existingPath: string, newPath: string): Promise<void> {
    return this.#use((fs) => fs.link(existingPath, newPath));
  }

  readlink(path: string): Promise<string> {
    return this.#use((fs) => fs.readlink(path));
  }

  async #wayDown(directory: string, reach: string) {
    const [name = ""] = reach.slice(directory.length).split("/").filter(Boolean);
    try {
      const { isFile, isDirectory, isSymbolicLink } = await this.lstat(resolve(directory, name));
      return [{ name, isFile, isDirectory, isSymbolicLink }];
    } catch (error) {
      if (isAbsent(error)) return [];
      throw error;
    }
  }

  #use<T>(call: (fs: FileSystem) => Promise<T>): Promise<T> {
    return this.#host.run(() => this.#access.use(call));
  }

  #ask<T>(question: Question, path: string, call: (fs: FileSystem) => Promise<T>): Promise<T> {
    return this.#host.run(() => this.#access.ask(question, path, call));
  }
}

/** Handles the refusal of a folder above the token's own, and no other error. */
function ifAboveReach<T>(path: string, answer: (path: string, reach: string) => T) {
  return (error: unknown): T => {
    const reach = reachOf(error);
    if (reach === undefined || reach === path || !contains(path, reach)) throw error;
    return answer(path, reach);
  };
}

function toStat(stats: Stats): FsStat {
  const { mode, size, mtime, ino, birthtimeMs } = stats;
  // One shell can mount several volumes, and they use the same inode numbers.
  const identity = `durafs:${ino}:${birthtimeMs}`;
  return { ...typeOf(stats.type), mode: mode & 0o7777, size, mtime, identity };
}

function standIn(path: string): FsStat {
  const identity = `durafs:above:${path}`;
  return { ...typeOf("directory"), mode: 0o555, size: 0, mtime: new Date(0), identity };
}

function typeOf(kind: Kind) {
  return {
    isFile: kind === "file",
    isDirectory: kind === "directory",
    isSymbolicLink: kind === "symlink",
  };
}
