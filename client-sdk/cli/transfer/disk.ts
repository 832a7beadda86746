import { isUtf8 } from "node:buffer";
import type { Stats } from "node:fs";
import * as fs from "node:fs/promises";
import { basename, dirname, sep } from "node:path";
import { FsError } from "../../../protocol/model/errors.ts";
import { draftFor, type Item, ownName, type Side, unlessMissing } from "./side.ts";

/** Windows also has `\`, drives, streams and devices, and drops a name's last dots and spaces. */
const UNSAFE_NAME =
  process.platform === "win32"
    ? /[/\\:\0]|[. ]$|^$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i
    : /[/\0]|^\.{0,2}$/;

export const disk: Side = {
  join(directory, name) {
    // Not `path.join`, which would resolve a `..` in `directory` without regard to symlinks.
    const path = directory.endsWith(sep) ? directory + name : directory + sep + name;
    if (!UNSAFE_NAME.test(name)) return path;
    throw new FsError("EINVAL", "no local file can have this name", { syscall: "copy", path });
  },
  nameOf: (path) => ownName(basename(path)),
  parentOf: dirname,
  realPath: (path) => fs.realpath(path),

  async look(path, follow) {
    const stats = await (follow ? fs.stat : fs.lstat)(path).catch(unlessMissing);
    return stats && toItem(basename(path), stats);
  },

  async list(path) {
    const names = await fs.readdir(path, "buffer");
    return Promise.all(names.sort(Buffer.compare).map((name) => listed(path, name)));
  },

  makeDirectory: (path, mode) => fs.mkdir(path, { mode }),
  makeDirectories: (path) => fs.mkdir(path, { recursive: true }),
  remove: (path, recursive) => fs.rm(path, { recursive }),
  rename: (from, to) => fs.rename(from, to),
  async supplant(from, to) {
    // A recursive remove may fail half way, so it comes last.
    const aside = draftFor(disk, to);
    await fs.rename(to, aside);
    try {
      await fs.rename(from, to);
    } catch (error) {
      await fs.rename(aside, to);
      throw error;
    }
    await fs.rm(aside, { recursive: true });
  },
  async readlink(path) {
    const target = await fs.readlink(path, "buffer");
    if (isUtf8(target)) return target.toString();
    throw new FsError("EINVAL", "its target is not UTF-8", { syscall: "readlink", path });
  },
  symlink: (target, path) => fs.symlink(target, path),
};

/** What cannot be examined is listed all the same, so that `--delete` does not take it for gone. */
async function listed(directory: string, bytes: Buffer): Promise<Item> {
  const name = bytes.toString();
  try {
    const path = disk.join(directory, name);
    if (isUtf8(bytes)) return toItem(name, await fs.lstat(path));
    throw new FsError("EINVAL", "the name is not UTF-8", { syscall: "copy", path });
  } catch (fault) {
    return { name, kind: "special", size: 0, mtime: 0, mode: 0, fault };
  }
}

function toItem(name: string, stats: Stats): Item {
  return { name, kind: kindOf(stats), size: stats.size, mtime: stats.mtimeMs, mode: stats.mode };
}

function kindOf(stats: Stats): Item["kind"] {
  if (stats.isFile()) return "file";
  if (stats.isDirectory()) return "directory";
  return stats.isSymbolicLink() ? "symlink" : "special";
}
