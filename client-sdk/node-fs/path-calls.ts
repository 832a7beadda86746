/**
 * The calls on paths that the promise and the callback API share. None is `async`: as in Node, a bad
 * argument has to throw at once from a method that takes a callback.
 */
import { FsError } from "../../protocol/model/errors.ts";
import { type CpOptions, toCpSettings } from "../fs/copy/cp-options.ts";
import type { FileSystem, MkdirOptions, ReaddirOptions } from "../fs/file-system.ts";
import type { RmOptions } from "../fs/remove.ts";
import {
  type Mode,
  type TimeLike,
  toLength,
  toMilliseconds,
  toMode,
  toOptions,
  toPath,
  toSwitch,
  wrongValue,
} from "../node-api/arguments.ts";
import { nameEncoder } from "./buffers.ts";
import { isMissing, toInt } from "./checks.ts";
import { Dir } from "./dir.ts";
import { type StatOptions, Stats, statOptions, toDirent } from "./stats.ts";
import { warnOnce } from "./warnings.ts";

export type Encoded<Options = object> = string | (Options & { encoding?: unknown }) | null;

const SYMLINK_TYPES: unknown[] = [undefined, null, "dir", "file", "junction"];

export function pathCalls(fs: FileSystem) {
  const statWith = (method: "stat" | "lstat") => (path: unknown, options?: StatOptions) => {
    const mayBeMissing = options?.throwIfNoEntry === false;
    return fs[method](toPath(path), statOptions(options)).then(
      (stats) => new Stats(stats),
      (error: unknown) => (mayBeMissing && isMissing(error) ? undefined : Promise.reject(error)),
    );
  };
  const nameWith =
    (method: "readlink" | "realpath" | "mkdtemp", argument = "path") =>
    (path: unknown, options?: Encoded) => {
      const encode = nameEncoder(toOptions(options).encoding);
      return fs[method](toPath(path, argument)).then(encode);
    };

  return {
    stat: statWith("stat"),
    lstat: statWith("lstat"),
    readlink: nameWith("readlink"),
    realpath: nameWith("realpath"),
    mkdtemp: nameWith("mkdtemp", "prefix"),

    access: (path: unknown, mode?: unknown) => fs.access(toPath(path), toBits(mode)),
    chmod: (path: unknown, mode: unknown) => fs.chmod(toPath(path), toMode(mode)),
    chown: (path: unknown, uid: unknown, gid: unknown) =>
      fs.chown(toPath(path), ...toIds(uid, gid)),
    lchown: (path: unknown, uid: unknown, gid: unknown) =>
      fs.lchown(toPath(path), ...toIds(uid, gid)),
    utimes: (path: unknown, atime: TimeLike, mtime: TimeLike) =>
      fs.utimes(toPath(path), ...toTimes(atime, mtime)),
    lutimes: (path: unknown, atime: TimeLike, mtime: TimeLike) =>
      fs.lutimes(toPath(path), ...toTimes(atime, mtime)),
    truncate: (path: unknown, length?: unknown) => fs.truncate(toPath(path), toLength(length)),
    unlink: (path: unknown) => fs.unlink(toPath(path)),
    link: (from: unknown, to: unknown) =>
      fs.link(toPath(from, "existingPath"), toPath(to, "newPath")),
    rename: (from: unknown, to: unknown) =>
      fs.rename(toPath(from, "oldPath"), toPath(to, "newPath")),
    copyFile: (from: unknown, to: unknown, mode?: unknown) =>
      fs.copyFile(toPath(from, "src"), toPath(to, "dest"), toBits(mode)),
    cp: (from: unknown, to: unknown, options?: CpOptions) =>
      fs.cp(toPath(from, "src"), toPath(to, "dest"), toCpSettings(options)),
    rm: (path: unknown, options?: RmOptions) => fs.rm(toPath(path), options),

    statfs: (path: unknown, options?: StatOptions) =>
      fs.statfs(toPath(path), statOptions(options)).then((all) => ({ ...all, frsize: all.bsize })),

    symlink(target: unknown, path: unknown, type?: unknown) {
      if (!SYMLINK_TYPES.includes(type)) {
        throw wrongValue("type", 'must be "dir", "file" or "junction"');
      }
      return fs.symlink(toPath(target, "target"), toPath(path));
    },

    mkdir(path: unknown, options?: Mode | MkdirOptions | null) {
      const { mode, recursive }: MkdirOptions =
        typeof options === "object" ? { ...options } : { mode: options };
      const settings = { mode: toMode(mode ?? 0o777), recursive: toSwitch(recursive, "recursive") };
      return fs.mkdir(toPath(path), settings);
    },

    rmdir(path: unknown, options?: { recursive?: unknown }) {
      const at = toPath(path);
      const recursive = toSwitch(toOptions(options).recursive, "recursive");
      return recursive ? removeDirectoryTree(fs, at) : fs.rmdir(at);
    },

    readdir(path: unknown, options?: Encoded<ReaddirOptions>): Promise<unknown[]> {
      const { encoding, withFileTypes, recursive } = toOptions(options);
      const [at, encode] = [toPath(path), nameEncoder(encoding)];
      if (!withFileTypes) return fs.readdir(at, { recursive }).then((names) => names.map(encode));
      return fs
        .readdir(at, { recursive, withFileTypes })
        .then((entries) => entries.map((entry) => toDirent(entry, encode(entry.name))));
    },

    opendir(path: unknown, options?: Encoded<{ recursive?: boolean; bufferSize?: unknown }>) {
      const { encoding, recursive = false, bufferSize = 1 } = toOptions(options);
      const [at, encode] = [toPath(path), nameEncoder(encoding)];
      // The server decides how many entries come at once.
      toInt(bufferSize, "options.bufferSize", 1, 2 ** 32 - 1);
      return fs.opendir(at, { recursive }).then((dir) => new Dir(dir, at, encode));
    },
  };
}

async function removeDirectoryTree(fs: FileSystem, path: string): Promise<void> {
  warnOnce("recursiveRmdir");
  if ((await fs.lstat(path)).isDirectory()) return fs.rm(path, { recursive: true });
  throw new FsError("ENOTDIR", undefined, { syscall: "rmdir", path });
}

function toBits(mode: unknown): number {
  return toInt(mode ?? 0, "mode", 0, 7);
}

export function toIds(uid: unknown, gid: unknown): [number, number] {
  return [toInt(uid, "uid", -1, 2 ** 32 - 1), toInt(gid, "gid", -1, 2 ** 32 - 1)];
}

/** Checks the times and gives them unchanged, since a conversion could round them. */
export function toTimes(atime: TimeLike, mtime: TimeLike): [TimeLike, TimeLike] {
  toMilliseconds(atime, "atime");
  toMilliseconds(mtime, "mtime");
  return [atime, mtime];
}
