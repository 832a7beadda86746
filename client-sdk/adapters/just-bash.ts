/** `durafs/just-bash` */
import type { FsStat, IFileSystem } from "just-bash";
import { FsError } from "../../protocol/model/errors.ts";
import type { FileSystem } from "../fs/file-system.ts";
import { toPath, toSwitch, wrongType } from "../node-api/arguments.ts";
import { contains, resolve } from "../node-api/lexical-paths.ts";
import { type CopyAcrossOptions, copyAcross } from "./shell/copy-across.ts";
import { type Content, type Entry, encodingOf, type TextOptions } from "./shell/layer.ts";
import { Overlay } from "./shell/overlay.ts";
import { finds, isUnwritable } from "./shell/refusals.ts";
import { NULL_DEVICE, Scaffold } from "./shell/scaffold.ts";
import { VolumeLayer } from "./shell/volume-layer.ts";

export interface VolumeFsOptions {
  /** Lists `/bin`, `/dev`, `/proc` and `/usr` among the volume's own entries. They work either way. */
  listScaffold?: boolean | undefined;
  /**
   * Default: `true`. Over WebSockets, it holds what a script reads under cache leases, and fetches
   * what a command is about to ask for. Every call is linearizable either way.
   */
  readAhead?: boolean | undefined;
}

/**
 * A volume as just-bash's filesystem. It keeps the shell's `/bin`, `/dev` and `/proc` in memory, so
 * make one for each shell. They can share a client.
 *
 * @example
 * const bash = new Bash({ fs: new VolumeFs(connect({ url, token })), cwd: "/" });
 */
export class VolumeFs implements IFileSystem {
  readonly #volume: VolumeLayer;
  readonly #scaffold: Scaffold;
  readonly #overlay: Overlay;

  /** The client stays the caller's to close. */
  constructor(fs: FileSystem, options?: VolumeFsOptions) {
    if (typeof fs?.readFile !== "function") throw wrongType("fs", "a durafs client", fs);
    this.#volume = new VolumeLayer(fs, toSwitch(options?.readAhead ?? true, "readAhead"));
    this.#scaffold = new Scaffold(toSwitch(options?.listScaffold, "listScaffold"));
    this.#overlay = new Overlay(this.#volume, this.#scaffold);
  }

  /** For just-bash's constructor, which lays out `/bin` and the like. Any other path is ENOSYS. */
  mkdirSync(path: string, options?: { recursive?: boolean }): void {
    this.#scaffold.layOut(absolute(path)).mkdirSync(path, options);
  }

  /** For just-bash's constructor, as `mkdirSync` is. */
  writeFileSync(path: string, content: Content): void {
    const at = absolute(path);
    const files = this.#scaffold.layOut(at);
    if (at !== NULL_DEVICE) files.writeFileSync(at, content);
  }

  async readFile(path: string, options?: TextOptions): Promise<string> {
    return this.#overlay.behind(absolute(path), (layer, at) => layer.readFile(at, options));
  }

  async readFileBuffer(path: string): Promise<Uint8Array> {
    return this.#overlay.behind(absolute(path), (layer, at) => layer.readFileBuffer(at));
  }

  async writeFile(path: string, content: Content, options?: TextOptions): Promise<void> {
    const encoding = encodingOf(options);
    await this.#overlay.write(absolute(path), (layer, at) =>
      layer.writeFile(at, content, encoding),
    );
  }

  async appendFile(path: string, content: Content, options?: TextOptions): Promise<void> {
    const encoding = encodingOf(options);
    await this.#overlay.write(absolute(path), (layer, at) =>
      layer.appendFile(at, content, encoding),
    );
  }

  async createExclusive(path: string, options: { mode: number; directory?: boolean }) {
    await this.#overlay.create(absolute(path), (layer, at) => layer.createExclusive(at, options));
  }

  /** A look that fails is thrown, because `touch` empties a file that it believes to be new. */
  async exists(path: string): Promise<boolean> {
    return !path.includes("\0") && finds(this.stat(path));
  }

  async stat(path: string): Promise<FsStat> {
    return this.#overlay.behind(absolute(path), (layer, at) => layer.stat(at));
  }

  async lstat(path: string): Promise<FsStat> {
    return this.#overlay.at(absolute(path), (layer, at) => layer.lstat(at));
  }

  /** A directory that only the scaffold has can still be made on the volume. */
  async mkdir(path: string, options?: { recursive?: boolean }): Promise<void> {
    const at = absolute(path);
    try {
      await this.#overlay.create(at, (layer) => layer.mkdir(at, options));
    } catch (error) {
      const isThere = isUnwritable(error) && options?.recursive && (await this.exists(at));
      if (!(isThere && (await this.stat(at)).isDirectory)) throw error;
    }
  }

  async readdir(path: string): Promise<string[]> {
    return (await this.readdirWithFileTypes(path)).map(({ name }) => name);
  }

  async readdirWithFileTypes(path: string): Promise<Entry[]> {
    return this.#overlay.list(absolute(path));
  }

  async rm(path: string, options?: { recursive?: boolean; force?: boolean }): Promise<void> {
    await this.#keepDevices(absolute(path), "unlink", "removed");
    await this.#overlay.at(absolute(path), (layer, at) => layer.rm(at, options));
  }

  async cp(source: string, destination: string, options?: { recursive?: boolean }) {
    const [from, to] = [absolute(source), absolute(destination)];
    if (await this.#overlay.isDevice(to)) return void (await this.stat(from));
    await this.#transfer(from, to, { ...options }, () => this.#volume.cp(from, to, options));
  }

  async mv(source: string, destination: string): Promise<void> {
    const [from, to] = [absolute(source), absolute(destination)];
    await this.#keepDevices(from, "rename", "moved");
    await this.#keepDevices(to, "rename", "replaced");
    await this.#transfer(from, to, { recursive: true, isMove: true }, () =>
      this.#volume.mv(from, to),
    );
  }

  async chmod(path: string, mode: number): Promise<void> {
    await this.#overlay.behind(absolute(path), (layer, at) => layer.chmod(at, mode));
  }

  async utimes(path: string, atime: Date, mtime: Date): Promise<void> {
    await this.#overlay.behind(absolute(path), (layer, at) => layer.utimes(at, atime, mtime));
  }

  async symlink(target: string, path: string): Promise<void> {
    await this.#overlay.create(absolute(path), (layer, at) => layer.symlink(target, at), {
      parents: true,
    });
  }

  /** It always fails. As on Linux, a fault of the source is reported first. */
  async link(existingPath: string, newPath: string): Promise<void> {
    const [path, dest] = [absolute(existingPath), absolute(newPath)];
    if ((await this.lstat(path)).isDirectory) {
      throw new FsError("EPERM", "a directory has one name", { syscall: "link", path, dest });
    }
    await this.#volume.link(path, dest);
  }

  async readlink(path: string): Promise<string> {
    return this.#overlay.at(absolute(path), (layer, at) => layer.readlink(at));
  }

  async realpath(path: string): Promise<string> {
    return this.#overlay.behind(absolute(path), (layer, at) => layer.realpath(at));
  }

  resolvePath(base: string, path: string): string {
    return resolve(base, path);
  }

  /** A volume cannot be listed synchronously. To just-bash, an empty list means "unsupported". */
  getAllPaths(): string[] {
    return [];
  }

  /** Leaves a copy or a move to the volume, if both of its ends are there. */
  async #transfer(
    from: string,
    to: string,
    options: CopyAcrossOptions,
    onVolume: () => Promise<void>,
  ): Promise<void> {
    if (from !== to && contains(from, to) && (await this.lstat(from)).isDirectory) {
      const site = { syscall: options.isMove ? "rename" : "cp", path: from, dest: to };
      throw new FsError("EINVAL", "a directory cannot go into itself", site);
    }
    const across = async () => {
      if (from === to) return;
      const copied = await copyAcross(this, from, to, options);
      // One by one, so that a file that another client has added meanwhile stays.
      if (options.isMove) for (const path of copied) await this.rm(path);
    };
    if (await this.#overlay.isScaffold(from)) return across();
    await this.#overlay.create(to, (layer) => (layer === this.#volume ? onVolume() : across()));
  }

  async #keepDevices(path: string, syscall: string, deed: string): Promise<void> {
    const holdsDevices = contains(path, NULL_DEVICE) && (await this.#overlay.isScaffold(path));
    if (holdsDevices || (await this.#overlay.isDevice(path))) {
      throw new FsError("EPERM", `a device cannot be ${deed}`, { syscall, path });
    }
  }
}

/** just-bash's filesystems all take `..` as text, and stop it at the root. */
function absolute(path: string): string {
  return resolve("/", toPath(path));
}
