import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import { bytes, seeded } from "../../test/support/random.ts";
import { timed } from "../measure.ts";
import type { BucketReading } from "../metering/bucket-reading.ts";
import { present } from "../present.ts";
import type { Row, Subject, Workload } from "../types.ts";

const FILE_BYTES = 64 * MiB;
const PAGE = 4 * KiB;
/** Like a database, it writes a few pages and waits for them all. */
const PAGES_AT_ONCE = 8;
/** It is longer than the target's grace period, so that dead chunks have been deleted. */
const QUIET_MS = 3 * SECOND;

async function readBucket(url: string): Promise<BucketReading> {
  return (await (await fetch(`${url}/bench/bucket`)).json()) as BucketReading;
}

/** Adds up the readings until the compactor has come to rest. */
async function readOnceQuiet(url: string): Promise<BucketReading> {
  const total = await readBucket(url);
  for (;;) {
    await setTimeout(QUIET_MS);
    const more = await readBucket(url);
    if (more.puts + more.gets === 0 && more.storedBytes === total.storedBytes) return total;
    for (const key of ["puts", "putBytes", "gets", "getBytes"] as const) total[key] += more[key];
    total.storedBytes = more.storedBytes;
  }
}

async function scatter({ connect, url }: Subject, writes: number): Promise<Row> {
  await using fs = connect({});
  const expected = bytes(FILE_BYTES);
  await fs.writeFile("/db", expected);
  await using file = await fs.open("/db", "r+");
  await readBucket(url);

  const { below } = seeded(1);
  const writePage = (index: number, seed: number) => {
    const page = bytes(PAGE, seed);
    expected.set(page, index * PAGE);
    return file.write(page, 0, PAGE, index * PAGE);
  };
  const writing = await timed(async () => {
    for (let done = 0; done < writes; done += PAGES_AT_ONCE) {
      const pages = new Set<number>();
      while (pages.size < PAGES_AT_ONCE) pages.add(below(FILE_BYTES / PAGE));
      await Promise.all([...pages].map((index, nth) => writePage(index, done + nth)));
    }
  });
  const written = await readOnceQuiet(url);

  const reading = await timed(() => fs.readFile("/db"));
  const read = await readBucket(url);
  assert.equal(Buffer.compare(reading.result, expected), 0);
  const { router } = present(FileSystem.sessionOf(fs));
  const { value } = await router.call("read", "/db", { purpose: "locate" });
  return {
    writes,
    "writes/s": Math.round(writes / writing.seconds),
    "put ÷ written": (written.putBytes / (writes * PAGE)).toFixed(1),
    puts: written.puts,
    gets: written.gets,
    pieces: value.extents?.length ?? 0,
    "stored MiB": Math.round(written.storedBytes / MiB),
    "read-back gets": read.gets,
    "read-back MiB": Math.round(read.getBytes / MiB),
    "read-back ms": Math.round(reading.seconds * SECOND),
  };
}

export const randomWrites: Workload = {
  description: "Random 4 KiB writes in a 64 MiB file: what R2 is sent, and reading the file back",
  cases: [1000, 5000, (3 * FILE_BYTES) / PAGE].map((writes) => ({
    target: "durafs, R2 counted",
    run: (subject) => scatter(subject, writes),
  })),
};
