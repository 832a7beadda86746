import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { fromUtf8 } from "../../protocol/model/bytes.ts";
import { MINUTE, MiB } from "../../protocol/model/limits.ts";
import type { MountStatus } from "../../protocol/wire/mounts.ts";
import { seeded } from "../../test/support/random.ts";
import { generatedStream, sha256Of } from "../../test/support/streams.ts";
import { timed } from "../measure.ts";
import { type Bucket, startBucket } from "../mounts/bucket.ts";
import { present } from "../present.ts";
import type { Case, Row, Subject, Workload } from "../types.ts";

const KEYS = 50_000;
const FILE_BYTES = 256 * MiB;
const SOURCES = 8;
const DIRECTORIES_PER_SOURCE = 2000;
const MERGES_PER_SOURCE = 500;

const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, index) => make(index));
const sum = (counts: number[]) => counts.reduce((total, count) => total + count, 0);
const callsOf = ({ sources }: MountStatus) => sources.map(({ calls }) => sum(Object.values(calls)));
const inMs = ({ seconds }: { seconds: number }) => Math.round(seconds * 1000);

function withBucket(run: (subject: Subject, bucket: Bucket) => Promise<Row>): Case {
  return {
    target: "WebSocket, with S3",
    async run(subject) {
      const bucket = await startBucket();
      return run(subject, bucket).finally(bucket.stop);
    },
  };
}

async function firstRead({ fs, mount }: Subject, bucket: Bucket): Promise<Row> {
  // Half are beside the file, where listing its directory would cost the most.
  const keys = times(KEYS, (at) => (at % 2 ? `a/b/c/file-${at}` : `d${at % 500}/file-${at}`));
  await bucket.fill(keys);
  const key = present(keys[KEYS - 1]);
  const mounting = await timed(() => mount("/m", { sources: [bucket.source()] }));
  const read = await timed(() => fs.readFile(`/m/${key}`));
  assert.equal(fromUtf8(read.result), key);
  const { list = 0, head = 0 } = present((await mounting.result()).sources[0]).calls;
  // The mount's own directory is on the path too.
  const directories = key.split("/").length;
  assert(list <= directories, `${list} listings for ${directories} directories`);
  return {
    keys: KEYS,
    directories,
    lists: list,
    heads: head,
    "bytes served": bucket.servedBytes(),
    "mount ms": inMs(mounting),
    "first read ms": inMs(read),
  };
}

async function share(subject: Subject, bucket: Bucket, readers: number, apartMs: number) {
  await bucket.put("big", await new Response(generatedStream(FILE_BYTES)).bytes());
  const digest = await sha256Of(generatedStream(FILE_BYTES));
  await subject.mount("/m", { sources: [bucket.source()] });
  const clients = times(readers, () => subject.connect({}));
  const pass = async (name: string) => {
    const before = bucket.servedBytes();
    const reads = clients.map((fs, index) => async () => {
      await sleep(index * apartMs);
      assert.equal(await sha256Of(fs.readStream("/m/big")), digest);
    });
    const { seconds } = await timed(() => Promise.all(reads.map((read) => read())));
    return {
      [`${name} fetches`]: ((bucket.servedBytes() - before) / FILE_BYTES).toFixed(3),
      [`${name} s`]: seconds.toFixed(2),
    };
  };
  return { readers, "ms apart": apartMs, ...(await pass("uncached")), ...(await pass("cached")) };
}

async function merge({ fs, mount }: Subject, bucket: Bucket): Promise<Row> {
  const { below } = seeded(0);
  const held = times(SOURCES, (source) =>
    times(DIRECTORIES_PER_SOURCE, (at) => `dir-${at * SOURCES + source}`),
  );
  await bucket.fill(held.flatMap((names, at) => names.map((name) => `s${at}/${name}/from-${at}`)));
  const status = await mount("/m", { sources: times(SOURCES, (at) => bucket.source(`s${at}/`)) });
  const isSummed = async () => (await status()).sources.every(({ hasSummary }) => hasSummary);
  const summaries = await timed(async () => {
    for (const end = Date.now() + MINUTE; !(await isSummed()); await sleep(20)) {
      assert(Date.now() < end, "the summaries were not made");
    }
  });

  let [holderCalls, strayCalls, seconds] = [0, 0, 0];
  // One holder at a time, so that any call to another source is known to be in vain.
  for (const [holder, names] of held.entries()) {
    const before = callsOf(await status());
    const batch = await timed(async () => {
      for (let merges = 0; merges < MERGES_PER_SOURCE; merges++) {
        const [name] = names.splice(below(names.length), 1);
        assert.deepEqual(await fs.readdir(`/m/${name}`), [`from-${holder}`]);
      }
    });
    const calls = callsOf(await status()).map((count, source) => count - present(before[source]));
    const toHolder = present(calls[holder]);
    assert(toHolder >= MERGES_PER_SOURCE, "the mount's counts were reset");
    holderCalls += toHolder;
    strayCalls += sum(calls) - toHolder;
    seconds += batch.seconds;
  }
  const merges = SOURCES * MERGES_PER_SOURCE;
  return {
    merges,
    "calls to holders": holderCalls,
    "calls to others": strayCalls,
    "false positives %": ((100 * strayCalls) / (merges * (SOURCES - 1))).toFixed(2),
    "summaries ms": inMs(summaries),
    "ms a merge": ((1000 * seconds) / merges).toFixed(1),
  };
}

export const mountFirstRead: Workload = {
  description: "The first read in a new mount, and what it asks of the source",
  cases: [withBucket(firstRead)],
};

export const mountReaders: Workload = {
  description: `Clients read one mounted file of ${FILE_BYTES / MiB} MiB, twice. A fetch is the file's size in bytes from the source`,
  cases: [
    { readers: 1, apartMs: 0 },
    { readers: 8, apartMs: 0 },
    { readers: 8, apartMs: 250 },
  ].map(({ readers, apartMs }) =>
    withBucket((subject, bucket) => share(subject, bucket, readers, apartMs)),
  ),
};

export const mountUnion: Workload = {
  description: `Listings in a union of ${SOURCES} sources, each with ${DIRECTORIES_PER_SOURCE} directories of its own`,
  cases: [withBucket(merge)],
};
