import { createReadStream } from "node:fs";
import * as disk from "node:fs/promises";
import { Semaphore } from "../../../client-sdk/concurrency/semaphore.ts";
import type { FileSystem, Stats } from "../../../client-sdk/node.ts";
import { sha256Of } from "../../support/streams.ts";

const PARALLEL_FILES = 64;

type Shared = "chmod" | "lstat" | "mkdir" | "readdir" | "readlink" | "symlink" | "writeFile";

/** A directory, on disk or in a volume. */
export interface Tree {
  root: string;
  fs: Pick<FileSystem, Shared>;
  read(path: string): AsyncIterable<Uint8Array>;
  /** Paths below the root that do not count. */
  except?: RegExp | undefined;
}

export function onDisk(root: string, except?: RegExp): Tree {
  return { root, except, fs: disk as unknown as Tree["fs"], read: createReadStream };
}

export function inVolume(fs: FileSystem, root: string): Tree {
  return { root, fs, read: fs.readStream };
}

export async function copyTree(from: Tree, to: Tree): Promise<void> {
  await to.fs.mkdir(to.root, { recursive: true });
  await walk(from, async (path, stats) => {
    const [source, copy] = [from.root + path, to.root + path];
    if (stats.isSymbolicLink()) return to.fs.symlink(await from.fs.readlink(source), copy);
    const mode = stats.mode & 0o7777;
    if (stats.isDirectory()) await to.fs.mkdir(copy, { mode });
    else await to.fs.writeFile(copy, from.read(source), { mode });
    // The umask takes bits away at creation.
    if (mode & ~0o755) await to.fs.chmod(copy, mode);
  });
}

/** One line for each entry: its path, its kind and mode, and its hash or its target. */
export async function describeTree(tree: Tree): Promise<string[]> {
  const lines: string[] = [];
  await walk(tree, async (path, stats) => {
    const at = tree.root + path;
    const mode = stats.mode.toString(8);
    if (stats.isSymbolicLink()) lines.push(`${path} -> ${await tree.fs.readlink(at)}`);
    else if (stats.isDirectory()) lines.push(`${path} ${mode}`);
    else lines.push(`${path} ${mode} ${stats.size} ${await sha256Of(tree.read(at))}`);
  });
  return lines.sort();
}

type Visit = (path: string, stats: Stats) => Promise<void>;

/** Visits a directory before what is in it. */
function walk({ root, fs, except }: Tree, visit: Visit): Promise<void> {
  const turns = new Semaphore(PARALLEL_FILES);
  async function descend(directory: string): Promise<void> {
    const paths = (await fs.readdir(root + directory)).map((name) => `${directory}/${name}`);
    await Promise.all(paths.filter((path) => !except?.test(path)).map(enter));
  }
  async function enter(path: string): Promise<void> {
    const stats = await fs.lstat(root + path);
    await turns.run(() => visit(path, stats));
    if (stats.isDirectory()) await descend(path);
  }
  return descend("");
}
