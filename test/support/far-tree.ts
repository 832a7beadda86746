/** The tree on which round trips are counted, and a client that reaches it through the counter. */
import { type ConnectOptions, connect } from "../../client-sdk/node.ts";
import { adminOf, SECRET } from "./admin.ts";
import { RoundTripProxy } from "./round-trips.ts";

const ROOT = "/tree";
/** How many subdirectories each directory has, level by level. */
const BRANCHES = [4, 3, 2];
const FILE_NAMES = ["a.ts", "b.ts", "c.ts", "d.md", "e.md", "f.json"];

function directoriesFrom(dir: string, level: number): string[] {
  const below = Array.from({ length: BRANCHES[level] ?? 0 }, (_, index) => `${dir}/d${index}`);
  return [dir, ...below.flatMap((child) => directoriesFrom(child, level + 1))];
}

const directories = directoriesFrom(ROOT, 0);

/** 240 files of 20 lines, in 41 directories, 3 levels deep. Every tenth has the word "needle". */
export const TREE = {
  root: ROOT,
  directories,
  files: directories
    .slice(1)
    .flatMap((dir) => FILE_NAMES.map((name) => `${dir}/${name}`))
    .map((path, index) => ({
      path,
      text: `${`a line of ${path}\n`.repeat(19)}${index % 10 === 0 ? "needle" : "hay"}\n`,
    })),
};

/** Makes a volume that holds `TREE`, and gives its name. */
export async function plantTree(url: string, shards = 8): Promise<string> {
  const volume = await adminOf(url).createVolume(shards);
  const fs = connect({ url, token: SECRET, volume });
  for (const dir of TREE.directories) await fs.mkdir(dir);
  await Promise.all(TREE.files.map(({ path, text }) => fs.writeFile(path, text)));
  await fs.close();
  return volume;
}

/**
 * A new client of such a volume, behind a proxy of its own. It knows the shards and has a socket to
 * each, but none to a coordinator, and has read nothing of the tree.
 */
export async function farClient(
  url: string,
  volume: string,
  options: Partial<ConnectOptions> = {},
) {
  const proxy = await RoundTripProxy.start(url);
  const fs = connect({ url: proxy.url, token: SECRET, volume, ...options });
  const absent = TREE.directories.map((dir) => `${dir}/absent`);
  // The first pass learns of the splits, and the second reaches any shard that it went around.
  for (let pass = 0; pass < 2; pass++) await Promise.allSettled(absent.map((at) => fs.stat(at)));
  return {
    fs,
    proxy,
    /** Gives the sequential round trips of a job. */
    count: (job: () => Promise<unknown>) => proxy.count(job),
    async close() {
      await fs.close();
      proxy.close();
    },
  };
}
