/** `durafs/just-bash` */
import type { FsStat, IFileSystem } from "just-bash";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { FileSystem } from "../fs/file-system.ts";
import { wrongType } from "../node-api/arguments.ts";
import { resolve, split } from "../node-api/lexical-paths.ts";
import type { Stats } from "../node-api/stats.ts";
import { HomeContext } from "./home-context.ts";

type Content = Parameters<IFileSystem["writeFile"]>[1];
type TextOptions = Parameters<IFileSystem["readFile"]>[1];

/** just-bash treats this path as a file, so the volume would keep all that scripts throw away. */
const NULL_DEVICE = "/dev/null";

/**
 * A volume as just-bash's filesystem.
 *
 * @example
 * const bash = new Bash({ fs: new VolumeFs(connect({ url, token })), cwd: "/" });
 */
export class VolumeFs implements IFileSystem {
  readonly #fs: FileSystem;
  /** just-bash denies timers and clocks to a script's context. The SDK needs them to retry. */
  readonly #host = new HomeContext();

  /** The client stays the caller's to close. */
  constructor(fs: FileSystem) {
    if (typeof fs?.readFile !== "function") throw wrongType("fs", "a durafs client", fs);
    this.#fs = fs;
  }

  async readFile(path: string, options?: TextOptions): Promise<string> {
    if (path === NULL_DEVICE) return "";
    return this.#use((fs) => fs.readFile(path, encodingOf(options)));
  }

  async readFileBuffer(path: string): Promise<Uint8Array> {
    return path === NULL_DEVICE ? new Uint8Array() : this.#use((fs) => fs.readFile(path));
  }

  writeFile(path: string, content: Content, options?: TextOptions): Promise<void> {
    return this.#write(path, (fs) => fs.writeFile(path, content, encodingOf(options)));
  }

  appendFile(path: string, content: Content, options?: TextOptions): Promise<void> {
    return this.#write(path, (fs) => fs.appendFile(path, content, encodingOf(options)));
  }

  async createExclusive(path: string, options: { mode: number; directory?: boolean }) {
    const { mode, directory } = options;
    if (directory) await this.#use((fs) => fs.mkdir(path, { mode }));
    else await this.#use((fs) => fs.writeFile(path, "", { flag: "wx", mode }));
  }

  /** Any other failure is thrown, because `touch` empties a file that it believes to be new. */
  async exists(path: string): Promise<boolean> {
    try {
      await this.stat(path);
      return true;
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG")) return false;
      throw error;
    }
  }

  async stat(path: string): Promise<FsStat> {
    return path === NULL_DEVICE ? nullDeviceStat() : toStat(await this.#use((fs) => fs.stat(path)));
  }

  async lstat(path: string): Promise<FsStat> {
    if (path === NULL_DEVICE) return nullDeviceStat();
    return toStat(await this.#use((fs) => fs.lstat(path)));
  }

  async mkdir(path: string, options?: { recursive?: boolean }): Promise<void> {
    await this.#use((fs) => fs.mkdir(path, { recursive: options?.recursive }));
  }

  readdir(path: string): Promise<string[]> {
    return this.#use((fs) => fs.readdir(path));
  }

  async readdirWithFileTypes(path: string) {
    const entries = await this.#use((fs) => fs.readdir(path, { withFileTypes: true }));
    return entries.map((entry) => ({ name: entry.name, ...typeOf(entry) }));
  }

  /** Without `recursive` it also takes an empty directory, which is how `rmdir` works. */
  async rm(path: string, options?: { recursive?: boolean; force?: boolean }): Promise<void> {
    try {
      await this.#use((fs) => fs.rm(path, options));
    } catch (error) {
      if (Object(error).code !== "ERR_FS_EISDIR") throw error;
      await this.#use((fs) => fs.rmdir(path));
    }
  }

  /** As the command does, it follows symlinks unless it is `recursive`. */
  async cp(source: string, destination: string, options?: { recursive?: boolean }) {
    if (source === NULL_DEVICE) return this.writeFile(destination, "");
    if (destination === NULL_DEVICE) return void (await this.stat(source));
    if (!options?.recursive) return this.#use((fs) => fs.copyFile(source, destination));
    await this.#use((fs) =>
      fs.cp(source, destination, { recursive: true, verbatimSymlinks: true }),
    );
  }

  async mv(source: string, destination: string): Promise<void> {
    if (destination === NULL_DEVICE) {
      const site = { syscall: "rename", path: source, dest: destination };
      throw new FsError("EPERM", "a device cannot be replaced", site);
    }
    await this.#use((fs) => fs.move(source, destination));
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

  async realpath(path: string): Promise<string> {
    return path === NULL_DEVICE ? path : this.#use((fs) => fs.realpath(path));
  }

  resolvePath(base: string, path: string): string {
    return resolve(base, path);
  }

  /** A volume cannot be listed synchronously. To just-bash, an empty list means "unsupported". */
  getAllPaths(): string[] {
    return [];
  }

  /** Makes missing parents, as just-bash's own filesystems do. */
  async #write(path: string, write: (fs: FileSystem) => Promise<void>): Promise<void> {
    if (path === NULL_DEVICE) return;
    try {
      await this.#use(write);
    } catch (error) {
      // If `/dev/fd` is refused, just-bash keeps `<(…)` in memory, where other clients cannot
      // clash.
      if (!hasCode(error, "ENOENT") || path.startsWith("/dev/")) throw error;
      await this.mkdir(split(path).parent, { recursive: true });
      await this.#use(write);
    }
  }

  #use<T>(call: (fs: FileSystem) => Promise<T>): Promise<T> {
    return this.#host.run(() => call(this.#fs));
  }
}

function encodingOf(options: TextOptions) {
  return (typeof options === "string" ? options : options?.encoding) ?? "utf8";
}

function typeOf(entry: Pick<Stats, "isFile" | "isDirectory" | "isSymbolicLink">) {
  return {
    isFile: entry.isFile(),
    isDirectory: entry.isDirectory(),
    isSymbolicLink: entry.isSymbolicLink(),
  };
}

function toStat(stats: Stats): FsStat {
  const { mode, size, mtime, ino, birthtimeMs } = stats;
  // One shell can mount several volumes, and they use the same inode numbers.
  const identity = `durafs:${ino}:${birthtimeMs}`;
  return { ...typeOf(stats), mode: mode & 0o7777, size, mtime, identity };
}

function nullDeviceStat(): FsStat {
  const type = { isFile: true, isDirectory: false, isSymbolicLink: false };
  return { ...type, mode: 0o666, size: 0, mtime: new Date(0), identity: NULL_DEVICE };
}
