import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { MiB, SECOND } from "../../protocol/model/limits.ts";
import { seeded } from "../../test/support/random.ts";
import { inParallel, timed } from "../measure.ts";
import type { Row, Subject, Workload } from "../types.ts";

const DATA = new Uint8Array(100);
const STATS = 100_000;

/** Locally a split's copying shares one thread with every call, whichever shard that is for. */
async function afterSplits(subject: Subject) {
  for (let quietSeconds = 0; ; quietSeconds++) {
    const shards = await subject.shards();
    if (shards.some(({ isSplitting }) => isSplitting)) quietSeconds = 0;
    // One split may be waiting for the end of another.
    if (quietSeconds === 3) return shards;
    await setTimeout(SECOND);
  }
}

async function grow(subject: Subject, files: number, directories: number): Promise<Row> {
  const { fs } = subject;
  const perDirectory = files / directories;
  const pathOf = (index: number) => `/d${Math.floor(index / perDirectory)}/file-${index}`;
  await inParallel(directories, (index) => fs.mkdir(`/d${index}`, { recursive: true }));
  const creates = await inParallel(files, (index) => fs.writeFile(pathOf(index), DATA));

  const { below } = seeded(0);
  const statAtRandom = () =>
    inParallel(STATS, async () => {
      assert.equal((await fs.stat(pathOf(below(files)))).size, DATA.length);
    });
  const stats = await statAtRandom();
  const shards = await afterSplits(subject);
  const settled = await statAtRandom();
  const listing = await timed(() =>
    inParallel(directories, async (index) => {
      assert.equal((await fs.readdir(`/d${index}`)).length, perDirectory);
    }),
  );
  return {
    files,
    directories,
    shards: shards.length,
    "creates/s": creates.perSecond,
    "slowest create ms": creates.slowestMs,
    "longest pause ms": Math.max(0, ...shards.map(({ longestPauseMs = 0 }) => longestPauseMs)),
    "stats/s": stats.perSecond,
    "stats/s after the splits": settled.perSecond,
    "listed/s": Math.round(files / listing.seconds),
    "cache MiB": Math.round(
      (await subject.shards()).reduce((sum, it) => sum + it.cacheBytes, 0) / MiB,
    ),
    "workerd peak MiB": Math.round((subject.serverPeakRssBytes() ?? 0) / MiB),
  };
}

export const growth: Workload = {
  description: "A volume that starts as one shard is filled with files of 100 bytes, and read back",
  cases: [
    { target: "WebSocket, split at 10,000", run: (subject) => grow(subject, 160_000, 1000) },
    { target: "WebSocket, 1 shard", run: (subject) => grow(subject, 100_000, 100) },
    { target: "WebSocket, 1 shard", run: (subject) => grow(subject, 1_000_000, 1000) },
    { target: "WebSocket, 1 shard", run: (subject) => grow(subject, 200_000, 1) },
  ],
  summary(rows) {
    const ratios = ["stats/s", "stats/s after the splits"].map((column) => {
      const at = (files: number) => Number(rows.find((row) => row.files === files)?.[column]);
      return at(1_000_000) / at(100_000);
    });
    if (!ratios.every(Boolean)) return undefined;
    const [atOnce, later] = ratios.map((ratio) => ratio.toFixed(2));
    return `Random stats at 1,000,000 files, to 100,000: ${atOnce} at once, ${later} after the splits`;
  },
};
