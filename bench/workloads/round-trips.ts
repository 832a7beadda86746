/** What a user who is far away waits for: the round trips of one job after another. */
import assert from "node:assert/strict";
import { Bash } from "just-bash";
import { VolumeFs } from "../../client-sdk/adapters/just-bash.ts";
import type { FileSystem } from "../../client-sdk/public.ts";
import { adminOf } from "../../test/support/admin.ts";
import { farClient, plantTree, TREE } from "../../test/support/far-tree.ts";
import { bytes } from "../../test/support/random.ts";
import { timed } from "../measure.ts";
import { present } from "../present.ts";
import type { Row, Subject, Workload } from "../types.ts";

const DELAY_MS = 50;
const { root, directories, files } = TREE;
const ENTRIES = files.length + directories.length - 1;
const NEEDLES = files.filter(({ text }) => text.includes("needle")).length;
const SOURCES = files.filter(({ path }) => path.endsWith(".ts")).length;
const LARGE = bytes(100_000, 1);

/** A job checks its own answer. `fresh` is a path in the root that nothing has yet. */
type Job = (fs: FileSystem, fresh: string) => Promise<unknown>;

async function expectCount(items: AsyncIterable<unknown>, count: number): Promise<void> {
  assert.equal((await Array.fromAsync(items)).length, count);
}

function command(line: string, expected: RegExp): Job {
  return async (fs) => {
    const { stdout, stderr } = await new Bash({ fs: new VolumeFs(fs), cwd: "/" }).exec(line);
    assert.equal(stderr, "");
    assert.match(stdout, expected);
  };
}

const lines = (count: number) => new RegExp(`^(.+\\n){${count}}$`);

const JOBS: Record<string, Job> = {
  "mkdir of 6 new levels": (fs, fresh) => fs.mkdir(`${fresh}/b/c/d/e/f`, { recursive: true }),
  "writeFile of 100 kB": (fs, fresh) => fs.writeFile(fresh, LARGE),
  "recursive readdir": async (fs) =>
    assert.equal((await fs.readdir(root, { recursive: true })).length, ENTRIES),
  glob: (fs) => expectCount(fs.glob(`${root}/**/*.ts`), SOURCES),
  walk: (fs) => expectCount(fs.walk(root), ENTRIES),
  du: async (fs) => assert.equal((await fs.du(root)).files, files.length),
  grep: (fs) => expectCount(fs.grep("needle", root), NEEDLES),
  "recursive cp": (fs, fresh) => fs.cp(root, fresh, { recursive: true }),
  "just-bash: du -s": command(`du -s ${root}`, /^\d+\t\/tree\n$/),
  "just-bash: grep -rl": command(`grep -rl needle ${root}`, lines(NEEDLES)),
  "just-bash: find -name": command(`find ${root} -name '*.ts'`, lines(SOURCES)),
  "just-bash: ls -l": command(`ls -l ${root}/d0/d0`, lines(9)),
  "just-bash: cat f, wc -l": command(`cat ${present(files.at(-1)).path} | wc -l`, /^20\n$/),
};

async function countAndTime({ url }: Subject): Promise<Row[]> {
  const volume = await plantTree(url);
  const rows: Row[] = [];
  for (const [name, job] of Object.entries(JOBS)) {
    const counted = await farClient(url, volume);
    const trips = await counted.count(() => job(counted.fs, `/counted-${rows.length}`));
    await counted.close();

    const delayed = await farClient(url, volume);
    delayed.proxy.delayMs = DELAY_MS;
    const { seconds } = await timed(() => job(delayed.fs, `/timed-${rows.length}`));
    await delayed.close();
    rows.push({ job: name, "round trips": trips, ms: Math.round(1000 * seconds) });
  }
  assert.deepEqual(await adminOf(url).fsck(volume), []);
  return rows;
}

export const roundTrips: Workload = {
  description: `Round trips in a row for ${files.length} files in ${directories.length} directories, and the time at ${DELAY_MS} ms each`,
  cases: [{ target: "WebSocket, 8 shards", run: countAndTime }],
};
