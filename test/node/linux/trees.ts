import { createHash } from "node:crypto";
import type { Stats } from "node:fs";
import * as linux from "node:fs/promises";

export type Fs = typeof linux;

/** Times that a test sets are below this, and the clock's are above. */
export const LATEST_SET_SECONDS = 1e9;

export function digest(bytes: Uint8Array): string {
  return `${bytes.length} bytes, ${createHash("sha1").update(bytes).digest("hex").slice(0, 12)}`;
}

export function describeStats(stats: Stats) {
  return {
    mode: stats.mode.toString(8),
    size: stats.isDirectory() ? undefined : stats.size,
    mtime: stats.mtimeMs < LATEST_SET_SECONDS * 1000 ? stats.mtimeMs : "now",
  };
}

export type Tree = Partial<Awaited<ReturnType<typeof snapshot>>>;

/** All that can be compared, by path. It follows no symlink. */
export async function snapshot(fs: Fs, root: string) {
  const entries = await fs.readdir(root, { recursive: true, withFileTypes: true });
  const paths = [root, ...entries.map(({ parentPath, name }) => `${parentPath}/${name}`)];
  const described = paths.map(async (path) => {
    const stats = await fs.lstat(path);
    const contents = stats.isFile() ? digest(await fs.readFile(path)) : undefined;
    const target = stats.isSymbolicLink() ? await fs.readlink(path) : undefined;
    return [`.${path.slice(root.length)}`, { ...describeStats(stats), contents, target }] as const;
  });
  return Object.fromEntries(await Promise.all(described));
}

/** Makes what is at `path` on Linux the same as in `model`. */
export async function imitate(model: Fs, path: string): Promise<void> {
  await linux.rm(path, { recursive: true, force: true });
  const stats = await model.lstat(path);
  if (stats.isSymbolicLink()) {
    await linux.symlink(await model.readlink(path), path);
  } else if (stats.isFile()) {
    await linux.writeFile(path, await model.readFile(path));
  } else {
    await linux.mkdir(path);
    await Promise.all((await model.readdir(path)).map((name) => imitate(model, `${path}/${name}`)));
  }
  if (!stats.isSymbolicLink()) await linux.chmod(path, stats.mode & 0o7777);
  await linux.lutimes(path, stats.atime, stats.mtime);
}
