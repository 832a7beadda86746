import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { timed } from "../measure.ts";
import { present } from "../present.ts";
import type { Row, Subject, Workload } from "../types.ts";

const SIZES = [10_000, 100_000] as const;
const TURNS = 3;
const PROBE_EVERY_MS = 20;

/** An S3 server whose keys are worked out, so that a page costs it the same in a bucket of any size. */
async function serveKeys(count: number) {
  const server = createServer((request, response) => {
    const query = new URL(request.url ?? "", "http://s3").searchParams;
    const first = Number(query.get("continuation-token") ?? 0);
    const end = Math.min(count, first + Number(query.get("max-keys")));
    const objects = Array.from({ length: end - first }, (_, at) => {
      const key = `file-${String(first + at).padStart(7, "0")}`;
      const modified = "<LastModified>2026-01-01T00:00:00Z</LastModified>";
      return `<Contents><Key>${key}</Key><ETag>"${key}"</ETag><Size>9</Size>${modified}</Contents>`;
    });
    const rest = `<IsTruncated>${end < count}</IsTruncated><NextContinuationToken>${end}</NextContinuationToken>`;
    response.end(`<ListBucketResult>${objects.join("")}${rest}</ListBucketResult>`);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { source: { type: "s3", endpoint, bucket: "keys" }, stop: () => server.close() };
}

/** Another client keeps asking the same mount, and so waits for the longest turn. */
async function listOnce({ fs, mount, connect }: Subject, path: string, keys: number) {
  const { source, stop } = await serveKeys(keys);
  await mount(path, { sources: [source] });
  const other = connect({});
  let [isListing, longestWait] = [true, 0];
  const probe = async () => {
    for (; isListing; await sleep(PROBE_EVERY_MS)) {
      longestWait = Math.max(longestWait, (await timed(() => other.stat(path))).seconds);
    }
  };
  const probing = probe();
  const { result, seconds } = await timed(() => fs.readdir(path));
  isListing = false;
  await probing.finally(stop);
  assert.equal(result.length, keys);
  return { keys, seconds, longestWait };
}

async function compare(subject: Subject): Promise<Row[]> {
  await listOnce(subject, "/warm-up", SIZES[0]);
  const runs: Awaited<ReturnType<typeof listOnce>>[] = [];
  for (let turn = 0; turn < TURNS; turn++) {
    for (const keys of SIZES) runs.push(await listOnce(subject, `/m${runs.length}`, keys));
  }
  const runsOf = (keys: number) => runs.filter((run) => run.keys === keys);
  const median = (keys: number) =>
    present(runsOf(keys).sort((a, b) => a.seconds - b.seconds)[TURNS >> 1]).seconds;
  return SIZES.map((keys) => ({
    keys,
    seconds: median(keys).toFixed(2),
    "to the smallest": (median(keys) / median(SIZES[0])).toFixed(1),
    "longest wait ms": Math.round(1000 * Math.max(...runsOf(keys).map((it) => it.longestWait))),
  }));
}

export const mountListing: Workload = {
  description: `The first listing of a mounted directory. The sizes take turns; the median of ${TURNS}`,
  cases: [{ target: "WebSocket, with S3", run: compare }],
};
