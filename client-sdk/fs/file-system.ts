import type { Bytes } from "../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR } from "../../protocol/model/ephemeral.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { formatPath } from "../../protocol/model/path.ts";
import type { PathOperation } from "../../protocol/wire/operations.ts";
import {
  type Data,
  type IfMatch,
  type Part,
  type ReadFileOptions,
  readFileAt,
  toBytes,
  toEtag,
  toSource,
  toWriteArguments,
  type WriteFileOptions,
} from "../data/contents.ts";
import { openInode } from "../data/open-file.ts";
import { upload } from "../data/upload.ts";
import {
  type Mode,
  type PathLike,
  type TimeLike,
  toCreationMode,
  toInteger,
  toLength,
  toMilliseconds,
  toMode,
  toOptions,
  toOwner,
  toPath,
  toSwitch,
  wrongType,
} from "../node-api/arguments.ts";
import { reportAs } from "../node-api/calls.ts";
import { constants } from "../node-api/constants.ts";
import { codecOf, type Encoding, nameEncoder, withText } from "../node-api/encodings.ts";
import { targetOf, toOpenFlags } from "../node-api/open-flags.ts";
import {
  type BigIntStats,
  Dirent,
  type StatOptions,
  type Stats,
  type StatsFs,
  toStats,
  toStatsFs,
} from "../node-api/stats.ts";
import type { OtherArguments, PathOrInode } from "../routing/router.ts";
import { type SubOptions, toSubtree } from "../session/options.ts";
import type { Session } from "../session/session.ts";
import {
  type ReadStreamOptions,
  readStream,
  type WriteStreamOptions,
  writeStream,
} from "../streaming/streams.ts";
import { type TransactionOptions, toTransactionSettings } from "../transaction/options.ts";
import { type Watcher, type WatchOptions, watch } from "../watch/watch.ts";
import { type CopyFileOptions, copyFile, isOneFile } from "./copy/copy-file.ts";
import { cp } from "./copy/cp.ts";
import { type CpOptions, toCpSettings } from "./copy/cp-options.ts";
import {
  Dir,
  join,
  makeTemporaryDirectory,
  readListings,
  type TemporaryDirectory,
} from "./directories.ts";
import { awaitDurability } from "./ephemeral/durability.ts";
import { type Locality, locate } from "./ephemeral/locate.ts";
import { FileHandle } from "./file-handle.ts";
import { type GlobOptions, glob } from "./glob/glob.ts";
import { makeDirectories } from "./make-directories.ts";
import { type MoveOptions, move } from "./move/move.ts";
import { type RmOptions, rm, rmdir } from "./remove.ts";
import { type DiskUsage, du } from "./walk/du.ts";
import { type GrepMatch, type GrepOptions, grep } from "./walk/grep.ts";
import { type WalkEntry, type WalkOptions, walk } from "./walk/walk.ts";

type PathOrHandle = PathLike | FileHandle;
type AsText<Options = object> = Encoding | (Options & { encoding?: Encoding | null }) | null;
type AsBytes<Options = object> = "buffer" | (Options & { encoding: "buffer" });
type AsEither<Options = object> = string | (Options & { encoding?: unknown }) | null;

/** A volume as a transaction sees it, with its own changes. The methods left out give ENOTSUP. */
export type Transaction = Omit<
  FileSystem,
  | "transaction"
  | "sub"
  | "watch"
  | "grep"
  | "locate"
  | "statfs"
  | "setxattr"
  | "removexattr"
  | "close"
  | typeof Symbol.asyncDispose
>;

export interface ReaddirOptions {
  withFileTypes?: boolean | undefined;
  recursive?: boolean | undefined;
}

export interface MkdirOptions {
  recursive?: boolean | undefined;
  /** Default: `0o777`, less the umask `0o022`. */
  mode?: Mode | undefined;
}

/**
 * A volume, with the methods of `node:fs/promises`. Each call takes effect at one instant, and is
 * durable when it resolves. The methods are bound, so they can be taken off the object.
 */
export class FileSystem {
  readonly constants = constants;
  readonly #session: Session;

  /** @internal Use `connect`. */
  constructor(session: Session) {
    this.#session = session;
    for (const [name, method] of METHODS) Reflect.set(this, name, method.bind(this));
  }

  /** @internal An RPC stub of a filesystem, or a wrapper around one, has none. */
  static sessionOf(fs: object): Session | undefined {
    return #session in fs ? fs.#session : undefined;
  }

  /** Modes grant nothing here, so only `X_OK` looks at them. */
  async access(path: PathLike, mode: number = constants.F_OK): Promise<void> {
    const wanted = toInteger(mode ?? constants.F_OK, "mode", 0, 7);
    await this.#run("access", path, async (at) => {
      const { value } = await this.#session.router.call("stat", at, { follow: true });
      const isExecutable = value.kind === "directory" || value.mode & 0o111;
      if (wanted & constants.X_OK && !isExecutable) throw new FsError("EACCES");
    });
  }

  stat(path: PathLike, options?: { bigint?: false }): Promise<Stats>;
  stat(path: PathLike, options: { bigint: true }): Promise<BigIntStats>;
  async stat(path: PathLike, options?: StatOptions) {
    return toStats((await this.#stat("stat", path)).value, options);
  }

  lstat(path: PathLike, options?: { bigint?: false }): Promise<Stats>;
  lstat(path: PathLike, options: { bigint: true }): Promise<BigIntStats>;
  async lstat(path: PathLike, options?: StatOptions) {
    return toStats((await this.#stat("lstat", path)).value, options);
  }

  /** The usage of the whole volume. It asks every shard. */
  statfs(path: PathLike, options?: { bigint?: false }): Promise<StatsFs>;
  statfs(path: PathLike, options: { bigint: true }): Promise<StatsFs<bigint>>;
  async statfs(path: PathLike, options?: StatOptions): Promise<StatsFs<number | bigint>> {
    const { router } = this.#session;
    return this.#run("statfs", path, async (at) => {
      await router.call("stat", at, { follow: true });
      return toStatsFs(await router.usageOfAllShards(), options);
    });
  }

  readFile(
    path: PathOrHandle,
    options?: (ReadFileOptions & { encoding?: null }) | null,
  ): Promise<Bytes>;
  readFile(
    path: PathOrHandle,
    options: Encoding | (ReadFileOptions & { encoding: Encoding }),
  ): Promise<string>;
  readFile(
    path: PathOrHandle,
    options?: Encoding | ReadFileOptions | null,
  ): Promise<Bytes | string>;
  async readFile(path: PathOrHandle, options?: Encoding | ReadFileOptions | null) {
    if (path instanceof FileHandle) return path.readFile(options);
    const { encoding, flag = "r", signal, onProgress } = toOptions(options);
    const codec = codecOf(encoding);
    const read = (at: PathOrInode) => readFileAt(this.#session, at, codec, { signal, onProgress });
    // Another flag may create or empty the file, or forbid reading it.
    const openAndRead = async (at: string) => {
      const flags = toOpenFlags(flag ?? "r");
      // A call that is bound to fail does not empty the file first, as it would in Node.
      const truncate = flags.truncate && flags.read;
      await openInode(this.#session.router, at, { ...flags, truncate }, toCreationMode(0o666));
      if (!flags.read) {
        throw new FsError("EBADF", "the file is not open for reading", { syscall: "read" });
      }
      return read(targetOf(at, flags));
    };
    return await this.#run("open", path, flag === "r" ? read : openAndRead, signal);
  }

  /** Replaces the contents all at once: a reader sees the old ones or the new, never a mix. */
  writeFile(
    path: PathOrHandle,
    data: Data,
    options?: Encoding | WriteFileOptions | null,
  ): Promise<void> {
    return this.#write(path, data, options, "w");
  }

  /** Atomic, whatever its size and however many callers append at once. */
  appendFile(
    path: PathOrHandle,
    data: Data,
    options?: Encoding | WriteFileOptions | null,
  ): Promise<void> {
    return this.#write(path, data, options, "a");
  }

  /** Reads one version of a file, whatever is written meanwhile. With `follow`, a live one as it grows. */
  readStream(path: PathLike, options?: ReadStreamOptions): ReadableStream<Bytes> {
    return readStream(this.#session, path, toOptions(options));
  }

  /** Unless it is `live`, the file changes when the stream closes, and not at all if it is aborted. */
  writeStream(path: PathLike, options?: WriteStreamOptions): WritableStream<Part> {
    return writeStream(this.#session, path, toOptions(options));
  }

  async open(path: PathLike, flags?: string | number, mode?: Mode): Promise<FileHandle> {
    const newMode = toCreationMode(mode ?? 0o666);
    return this.#run("open", path, (at) =>
      FileHandle.open(this.#session, at, toOpenFlags(flags ?? "r"), newMode),
    );
  }

  async truncate(path: PathLike, length?: number, options?: IfMatch): Promise<void> {
    const args = { size: toLength(length), ifMatch: toEtag(toOptions(options)) };
    await this.#call("open", "truncate", path, args);
  }

  /** `ifMatch` is about the destination. */
  async copyFile(source: PathLike, destination: PathLike, mode = 0, options?: CopyFileOptions) {
    const flags = toInteger(mode ?? 0, "mode", 0, 7);
    const transfer = toOptions(options);
    const ifMatch = toEtag(transfer);
    const [path, dest] = [toPath(source, "src"), toPath(destination, "dest")];
    const copy = async () => {
      const mayExist = !(flags & constants.COPYFILE_EXCL);
      if (mayExist && (await isOneFile(this.#session.router, [path, dest], ifMatch))) return;
      await copyFile(this.#session, [path, dest], flags, transfer);
    };
    await this.#session.run({ syscall: "copyfile", path, dest }, copy, transfer.signal);
  }

  /** Each file is replaced atomically, and none is removed first. A whole tree is not atomic. */
  async cp(source: PathLike, destination: PathLike, options?: CpOptions): Promise<void> {
    const settings = toCpSettings(options);
    const [path, dest] = [toPath(source, "src"), toPath(destination, "dest")];
    const copy = () => cp(this.#session, path, dest, settings);
    await this.#session.run({ syscall: "cp", path, dest }, copy, settings.signal);
  }

  /** Atomic, for files and directories alike. Its cost does not depend on what is below. */
  async rename(oldPath: PathLike, newPath: PathLike): Promise<void> {
    const [path, dest] = [toPath(oldPath, "oldPath"), toPath(newPath, "newPath")];
    const rename = () => this.#session.router.rename(path, dest);
    await this.#session.run({ syscall: "rename", path, dest }, rename);
  }

  /**
   * A `rename` wherever that works. What a mount cannot rename is copied and then removed, as `mv`
   * does it, which is not atomic.
   */
  async move(source: PathLike, destination: PathLike, options?: MoveOptions): Promise<void> {
    const { overwrite = true, signal } = toOptions(options);
    const settings = { overwrite: toSwitch(overwrite, "overwrite"), signal };
    const site = {
      syscall: "rename",
      path: toPath(source, "src"),
      dest: toPath(destination, "dest"),
    };
    const work = () => move(this.#session, site.path, site.dest, settings);
    // `run` would reject as soon as the signal aborts, before the copies have been taken back.
    await this.#session.run(site, () => reportAs(site, work, signal));
  }

  async unlink(path: PathLike, options?: IfMatch): Promise<void> {
    await this.#call("unlink", "unlink", path, { ifMatch: toEtag(toOptions(options)) });
  }

  async rm(path: PathLike, options?: RmOptions): Promise<void> {
    await this.#run("lstat", path, (at) => rm(this.#session.router, at, toOptions(options)));
  }

  async rmdir(path: PathLike): Promise<void> {
    await this.#run("rmdir", path, (at) => rmdir(this.#session.router, at));
  }

  /** With `recursive`, it gives the first directory that it had to make, if any. */
  async mkdir(path: PathLike, options?: Mode | MkdirOptions | null): Promise<string | undefined> {
    const settings: MkdirOptions = typeof options === "object" ? { ...options } : { mode: options };
    const mode = toCreationMode(settings.mode ?? 0o777) & 0o1777;
    if (toSwitch(settings.recursive, "recursive")) {
      return this.#run("mkdir", path, (at) => makeDirectories(this.#session.router, at, mode));
    }
    await this.#call("mkdir", "mkdir", path, { mode });
    return undefined;
  }

  mkdtemp(prefix: PathLike, options?: AsText): Promise<string>;
  mkdtemp(prefix: PathLike, options: AsBytes): Promise<Bytes>;
  async mkdtemp(prefix: PathLike, options?: AsEither) {
    const encode = nameEncoder(toOptions(options).encoding);
    const start = toPath(prefix, "prefix");
    const make = () => makeTemporaryDirectory(this.#session, start);
    return encode(await this.#run("mkdtemp", `${start}XXXXXX`, make));
  }

  /** For `await using`: the directory is removed, with all that is in it, at the end of the block. */
  mkdtempDisposable(prefix: PathLike, options?: AsText): Promise<TemporaryDirectory>;
  mkdtempDisposable(prefix: PathLike, options: AsBytes): Promise<TemporaryDirectory<Bytes>>;
  async mkdtempDisposable(
    prefix: PathLike,
    options?: AsEither,
  ): Promise<TemporaryDirectory<unknown>> {
    const encode = nameEncoder(toOptions(options).encoding);
    const path = await this.mkdtemp(prefix);
    const remove = () => this.rm(path, { recursive: true, force: true });
    return { path: encode(path), remove, [Symbol.asyncDispose]: remove };
  }

  /** In the order of the names' UTF-8 bytes. */
  readdir(
    path: PathLike,
    options?: AsText<ReaddirOptions & { withFileTypes?: false }>,
  ): Promise<string[]>;
  readdir(
    path: PathLike,
    options: AsBytes<ReaddirOptions & { withFileTypes?: false }>,
  ): Promise<Bytes[]>;
  readdir(
    path: PathLike,
    options: AsText<ReaddirOptions & { withFileTypes: true }>,
  ): Promise<Dirent[]>;
  async readdir(path: PathLike, options?: AsEither<ReaddirOptions>): Promise<unknown[]> {
    const { encoding, withFileTypes, recursive = false } = toOptions(options);
    const encode = nameEncoder(encoding);
    return await this.#run("scandir", path, async (at) => {
      const all: unknown[] = [];
      for (const { below, entries } of await readListings(this.#session.router, at, recursive)) {
        for (const { name, kind } of entries) {
          if (withFileTypes) all.push(new Dirent(encode(name), kind, join(at, below)));
          else all.push(encode(join(below, name)));
        }
      }
      return all;
    });
  }

  /** For a directory too big to hold in memory. */
  async opendir(path: PathLike, options?: { recursive?: boolean }): Promise<Dir> {
    const { recursive = false } = toOptions(options);
    return this.#run("opendir", path, (at) => Dir.open(this.#session, at, recursive));
  }

  /** In no fixed order. It lists only where a wildcard applies, and walks the tree below a `**`. */
  glob(
    pattern: string | readonly string[],
    options?: GlobOptions & { withFileTypes?: false },
  ): AsyncGenerator<string, void>;
  glob(
    pattern: string | readonly string[],
    options: GlobOptions<Dirent> & { withFileTypes: true },
  ): AsyncGenerator<Dirent, void>;
  glob(pattern: string | readonly string[], options?: GlobOptions<never>) {
    return glob(this.#session, pattern, options);
  }

  /**
   * Everything below a directory, with each directory before what is in it. It follows no symlink
   * below `directory`, and asks all shards at once.
   *
   * @example
   * for await (const { path, size } of fs.walk("/app", { exclude: ["node_modules"] })) …
   */
  walk(directory: PathLike, options?: WalkOptions): AsyncGenerator<WalkEntry, void> {
    return walk(this.#session, directory, options);
  }

  /** Adds up what is below a directory, in the shards. A file counts as itself. */
  async du(path: PathLike, options?: { signal?: AbortSignal | undefined }): Promise<DiskUsage> {
    const { signal } = toOptions(options);
    return this.#run("scandir", path, (at) => du(this.#session.router, at, signal), signal);
  }

  /**
   * The lines that match a regular expression, in the text files below a directory or in one file.
   * The server searches, with RE2, so only those lines travel. A file's come together and in order.
   *
   * @example
   * for await (const { path, line, text } of fs.grep("TODO|FIXME", "/src", { include: "*.ts" })) …
   */
  grep(
    pattern: string,
    directory: PathLike,
    options?: GrepOptions,
  ): AsyncGenerator<GrepMatch, void> {
    return grep(this.#session, pattern, directory, options);
  }

  async symlink(target: PathLike, path: PathLike, _type?: string | null): Promise<void> {
    const site = { syscall: "symlink", path: toPath(target, "target"), dest: toPath(path) };
    const link = () => this.#session.router.call("symlink", site.dest, { target: site.path });
    await this.#session.run(site, link);
  }

  readlink(path: PathLike, options?: AsText): Promise<string>;
  readlink(path: PathLike, options: AsBytes): Promise<Bytes>;
  async readlink(path: PathLike, options?: AsEither) {
    const encode = nameEncoder(toOptions(options).encoding);
    return encode((await this.#call("readlink", "readlink", path, {})).value);
  }

  realpath(path: PathLike, options?: AsText): Promise<string>;
  realpath(path: PathLike, options: AsBytes): Promise<Bytes>;
  async realpath(path: PathLike, options?: AsEither) {
    const encode = nameEncoder(toOptions(options).encoding);
    const { names } = await this.#run("realpath", path, (at) => this.#session.router.resolve(at));
    return encode(formatPath({ names, ending: "name" }));
  }

  async link(existingPath: PathLike, newPath: PathLike): Promise<void> {
    const site = { syscall: "link", path: toPath(existingPath), dest: toPath(newPath) };
    throw new FsError("ENOTSUP", "a file has one name; use a symlink or a copy", site);
  }

  async chmod(path: PathLike, mode: Mode): Promise<void> {
    await this.#call("chmod", "setattr", path, { follow: true, mode: toMode(mode) });
  }

  /** Owners are stored, as modes are, and grant nothing. */
  async chown(path: PathLike, uid: number, gid: number): Promise<void> {
    await this.#call("chown", "chown", path, { follow: true, ...toOwner(uid, gid) });
  }

  async lchown(path: PathLike, uid: number, gid: number): Promise<void> {
    await this.#call("lchown", "chown", path, { follow: false, ...toOwner(uid, gid) });
  }

  async utimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Promise<void> {
    await this.#call("utime", "setattr", path, { follow: true, ...toTimes(atime, mtime) });
  }

  async lutimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Promise<void> {
    await this.#call("lutime", "setattr", path, { follow: false, ...toTimes(atime, mtime) });
  }

  /** Fails with ENODATA if there is no such attribute. */
  getxattr(path: PathLike, name: string): Promise<Bytes>;
  getxattr(
    path: PathLike,
    name: string,
    options: Encoding | { encoding: Encoding },
  ): Promise<string>;
  async getxattr(path: PathLike, name: string, options?: AsEither) {
    const codec = codecOf(toOptions(options).encoding);
    const { data } = await this.#call("getxattr", "getxattr", path, { name: toName(name) });
    return codec ? codec.decode(data) : withText(data.slice());
  }

  /** With `only`, it fails unless the attribute is new (EEXIST) or unless it exists (ENODATA). */
  async setxattr(
    path: PathLike,
    name: string,
    value: Part,
    options?: { only?: "create" | "replace" },
  ) {
    const args = { name: toName(name), only: toOptions(options).only };
    const data = toBytes(value) as Bytes;
    await this.#run("setxattr", path, (at) =>
      this.#session.router.call("setxattr", at, args, { data }),
    );
  }

  async listxattr(path: PathLike): Promise<string[]> {
    return (await this.#call("listxattr", "listxattr", path, {})).value;
  }

  /** Removing `EPHEMERAL_XATTR` resolves once the bytes that it covered are durable. */
  async removexattr(path: PathLike, name: string): Promise<void> {
    const { router } = this.#session;
    const args = { name: toName(name) };
    await this.#run("removexattr", path, async (at) => {
      await router.call("removexattr", at, args);
      if (name === EPHEMERAL_XATTR) await awaitDurability(router, at);
    });
  }

  /**
   * Yields the changes to a file, to a directory's names, or with `recursive` to all below it.
   *
   * @example
   * for await (const { eventType, filename } of fs.watch("/inbox")) console.log(eventType, filename);
   */
  watch(path: PathLike, options?: AsText<WatchOptions>): Watcher;
  watch(path: PathLike, options: AsBytes<WatchOptions>): Watcher<Bytes>;
  watch(path: PathLike, options?: AsEither<WatchOptions>) {
    return watch(this.#session, path, options);
  }

  /**
   * A filesystem whose `/` is this directory. The shards refuse it anything outside, after `..` and
   * symlinks, with EACCES. It returns at once, and shares this client's connections.
   *
   * @example
   * const workspace = fs.sub("/users/ann");
   * await workspace.writeFile("/notes.txt", "hello"); // /users/ann/notes.txt
   */
  sub(path: PathLike, options?: SubOptions): FileSystem {
    return new FileSystem(this.#session.sub(toSubtree(path, options)));
  }

  /** Where the bytes of these files are, and of all those below these directories. */
  async locate(paths: PathLike | readonly PathLike[]): Promise<Locality> {
    const all = [paths].flat().map((path) => toPath(path));
    return this.#session.run({ syscall: "locate" }, () => locate(this.#session, all));
  }

  /**
   * Runs `work`, and commits all that it does through `tx` at one instant, or none of it. After a
   * conflict `work` runs again, so it should have no other effects. If it throws, nothing changes.
   *
   * @example
   * await fs.transaction(async (tx) => {
   *   const count = Number(await tx.readFile("/count", "utf8"));
   *   await tx.writeFile(`/items/${count}`, item);
   *   await tx.writeFile("/count", String(count + 1));
   * });
   */
  async transaction<T>(
    work: (tx: Transaction) => T | Promise<T>,
    options?: TransactionOptions,
  ): Promise<T> {
    if (typeof work !== "function") throw wrongType("work", "a function", work);
    const run = (session: Session) => work(new FileSystem(session));
    return this.#session.transact(run, toTransactionSettings(options));
  }

  /**
   * Later calls fail with EBADF. It waits for the calls and streams under way, flushes what handles
   * have buffered, and closes the sockets. It rejects if a flush fails.
   */
  close(): Promise<void> {
    return this.#session.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #stat(syscall: "stat" | "lstat", path: PathLike) {
    return this.#call(syscall, "stat", path, { follow: syscall === "stat" });
  }

  async #write(
    path: PathOrHandle,
    data: Data,
    options: AsEither<WriteFileOptions> | undefined,
    flag: string,
  ) {
    const settings = toOptions(options);
    if (path instanceof FileHandle) return path.writeFile(data, settings);
    this.#session.admitData(data);
    const source = toSource(data, settings);
    const write = (at: string) => {
      const flags = toOpenFlags(settings.flag ?? flag);
      const args = toWriteArguments(settings, flags);
      return upload(this.#session, targetOf(at, flags), args, source, settings);
    };
    await this.#run("open", path, write, settings.signal);
  }

  #call<Name extends PathOperation>(
    syscall: string,
    op: Name,
    path: PathLike,
    args: OtherArguments<Name>,
  ) {
    return this.#run(syscall, path, (at) => this.#session.router.call(op, at, args));
  }

  #run<T>(syscall: string, path: PathLike, work: (at: string) => Promise<T>, signal?: AbortSignal) {
    const at = toPath(path);
    return this.#session.run({ syscall, path: at }, () => work(at), signal);
  }
}

const METHODS = Object.entries(Object.getOwnPropertyDescriptors(FileSystem.prototype))
  .filter(([name]) => name !== "constructor")
  .map(([name, { value }]) => [name, value as () => unknown] as const);

function toTimes(atime: TimeLike, mtime: TimeLike) {
  return { atime: toMilliseconds(atime, "atime"), mtime: toMilliseconds(mtime, "mtime") };
}

function toName(name: unknown): string {
  if (typeof name === "string") return name;
  throw wrongType("name", "a string", name);
}
