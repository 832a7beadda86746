/** The memory of the Worker's isolate while clients stall, and the speed of those that do not. */

import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { CHUNK_BYTES, sealedLength } from "../../protocol/format/chunks.ts";
import { sha256, toHex } from "../../protocol/model/bytes.ts";
import { KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import { CHUNK_DIGEST_HEADER, FRAME_CONTENT_TYPE } from "../../protocol/wire/endpoints.ts";
import { adminOf } from "../../test/support/admin.ts";
import { bytes } from "../../test/support/random.ts";
import { stallDownload, stallUpload } from "../../test/support/slow-clients.ts";
import { generatedStream, sha256Of } from "../../test/support/streams.ts";
import { timed } from "../measure.ts";
import { present } from "../present.ts";
import type { Row, Subject, Workload } from "../types.ts";

const CLIENTS = 24;
const RENAMES = 16;
const FILE = bytes(32 * MiB);
const STREAM_BYTES = 256 * MiB;
const SAMPLES = 4;
const VOLUME = "/v1/volumes/bench";
const ROOTS = { "/v1": `${VOLUME}/files`, "/dav": "/dav/bench" };
const ALMOST_A_CHUNK = CHUNK_BYTES - KiB;

type Stalled = { hangUp(): void };

const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, index) => make(index));
const inMiB = (count: number) => Math.round(count / MiB);

/** A status, and how long it took. A 503 has to say when to try again. */
async function tryTo(send: () => Promise<Response>): Promise<string> {
  const { result: status, seconds } = await timed(async () => {
    const response = await send();
    await response.arrayBuffer();
    assert(response.ok || response.headers.has("Retry-After"), `it answered ${response.status}`);
    return response.status;
  });
  return `${status} in ${seconds.toFixed(1)} s`;
}

async function measure(subject: Subject, clients: Stalled[]): Promise<Row> {
  const { request } = adminOf(subject.url);
  let most = 0;
  for (let sample = 0; sample < SAMPLES; sample++) {
    await sleep(SECOND);
    most = Math.max(most, await subject.isolateBytes());
  }
  const other = `${ROOTS["/v1"]}/other`;
  const row = {
    "held MiB": inMiB(most),
    "another's PUT": await tryTo(() => request("PUT", other, { body: FILE.subarray(0, 5 * MiB) })),
    "and its GET": await tryTo(() => request("GET", other)),
  };
  for (const client of clients) client.hangUp();
  return row;
}

async function fillMount({ fs, mount, connect }: Subject, count: number, contents = FILE) {
  const status = await mount("/m", { sources: [{ type: "r2", binding: "FILES" }] });
  for (let at = 0; at < count; at++) await fs.writeFile(`/m/${at}`, contents);
  while ((await status()).dirty > 0) await sleep(100);
  return connect({});
}

function files(root: keyof typeof ROOTS, stallAt: number, hasLength: boolean, folder = "") {
  return async (subject: Subject): Promise<Row> => {
    const count = folder ? CLIENTS : 4;
    if (folder) await fillMount(subject, count, FILE.subarray(0, 4 * CHUNK_BYTES));
    else for (let at = 0; at < count; at++) await subject.fs.writeFile(`/${at}`, FILE);
    const url = subject.url + ROOTS[root] + folder;
    const clients = [
      ...times(CLIENTS, (at) => stallDownload(`${url}/${at % count}`)),
      ...times(CLIENTS, (at) => stallUpload(`${url}/new-${at}`, FILE, stallAt, { hasLength })),
    ];
    const uploads = `${hasLength ? "sized" : "chunked"}, at ${Math.round(stallAt / KiB)} KiB`;
    return { route: root + folder, uploads, ...(await measure(subject, clients)) };
  };
}

/** The SDK's own requests are noted, and then made again by clients that stall. */
function chunks(hasLength: boolean) {
  return async (subject: Subject): Promise<Row> => {
    const gets: string[] = [];
    const puts: Stalled[] = [];
    const sealed = FILE.slice(0, sealedLength(CHUNK_BYTES));
    const headers = { [CHUNK_DIGEST_HEADER]: toHex(await sha256(sealed)) };
    let isStalling = false;
    const watched = (url: string, init: RequestInit) => {
      if (url.includes("?offset=")) gets.push(url);
      if (!isStalling || init.method !== "PUT") return fetch(url, init);
      puts.push(stallUpload(url, sealed, ALMOST_A_CHUNK, { hasLength, headers }));
      return new Promise(() => {});
    };
    const fs = subject.connect({ fetch: watched });
    for (let at = 0; gets.length < CLIENTS; at++) {
      await fs.writeFile(`/${at}`, FILE);
      await fs.readFile(`/${at}`);
    }
    isStalling = true;
    // Each has four chunks on the way.
    for (let at = 0; at < CLIENTS / 4; at++)
      subject
        .connect({ fetch: watched })
        .writeFile(`/new-${at}`, FILE)
        .catch(() => {});
    while (puts.length < CLIENTS) await sleep(100);
    const uploads = `${hasLength ? "sized" : "chunked"}, at ${ALMOST_A_CHUNK / KiB} KiB`;
    const clients = [...gets.map(stallDownload), ...puts];
    return { route: "chunks", uploads, ...(await measure(subject, clients)) };
  };
}

async function frames(subject: Subject): Promise<Row> {
  const options = { method: "POST", headers: { "Content-Type": FRAME_CONTENT_TYPE } };
  const url = `${subject.url}${VOLUME}/shards/0`;
  const frame = FILE.subarray(0, CHUNK_BYTES);
  const clients = times(2 * CLIENTS, () => stallUpload(url, frame, ALMOST_A_CHUNK, options));
  const uploads = `sized, at ${ALMOST_A_CHUNK / KiB} KiB`;
  return { route: "frames", uploads, ...(await measure(subject, clients)) };
}

/** It is sampled for as long as the work goes on. */
async function during(subject: Subject, route: string, work: Promise<unknown>): Promise<Row> {
  let [most, isDone] = [0, false];
  const done = work.finally(() => {
    isDone = true;
  });
  while (!isDone) {
    await sleep(100);
    most = Math.max(most, await subject.isolateBytes());
  }
  await done;
  return { route, "held MiB": inMiB(most) };
}

async function renames(subject: Subject): Promise<Row> {
  const fs = await fillMount(subject, RENAMES, FILE.subarray(0, 2 * CHUNK_BYTES));
  // The write-back that follows would be measured too.
  const sources = [{ type: "r2", binding: "FILES" }];
  await subject.mount("/m", { sources, writeBackSeconds: 3600 });
  await adminOf(subject.url).json("POST", "/bench/slow");
  const work = Promise.all(times(RENAMES, (at) => fs.rename(`/m/${at}`, `/m/moved-${at}`)));
  return during(subject, `${RENAMES} renames in /m`, work);
}

async function copies(subject: Subject): Promise<Row> {
  await subject.fs.writeFile("/f", FILE);
  const copy = (at: number) => () =>
    adminOf(subject.url).request("COPY", `${ROOTS["/dav"]}/f`, {
      headers: { Destination: `${ROOTS["/dav"]}/copy-${at}` },
    });
  const work = Promise.all(times(CLIENTS, (at) => tryTo(copy(at))));
  return during(subject, `${CLIENTS} COPYs`, work);
}

export const stalled: Workload = {
  description: `${CLIENTS} downloads and ${CLIENTS} uploads of ${FILE.length / MiB} MiB that stall. The most that the isolate held after a collection, array buffers included`,
  cases: [
    files("/v1", ALMOST_A_CHUNK, true),
    files("/v1", ALMOST_A_CHUNK, false),
    files("/v1", MiB, true),
    files("/v1", 2 * CHUNK_BYTES + KiB, false),
    files("/dav", 2 * CHUNK_BYTES + ALMOST_A_CHUNK, true),
    files("/dav", 2 * CHUNK_BYTES + ALMOST_A_CHUNK, false),
    files("/v1", ALMOST_A_CHUNK, true, "/m"),
    chunks(true),
    chunks(false),
    frames,
    copies,
    renames,
  ].map((run) => ({ target: "durafs, inspected", run })),
};

async function roundTrip({ url }: Subject, hasLength: boolean): Promise<Row> {
  const { request } = adminOf(url);
  const path = `${ROOTS["/v1"]}/big`;
  const headers: Record<string, string> = hasLength
    ? { "Content-Length": String(STREAM_BYTES) }
    : {};
  const body = generatedStream(STREAM_BYTES);
  const up = await timed(() => request("PUT", path, { body, headers, duplex: "half" }));
  const down = await timed(async () => sha256Of(present((await request("GET", path)).body)));
  assert.equal(down.result, await sha256Of(generatedStream(STREAM_BYTES)));
  return {
    upload: hasLength ? "sized" : "chunked",
    "up MB/s": Math.round(STREAM_BYTES / 1e6 / up.seconds),
    "down MB/s": Math.round(STREAM_BYTES / 1e6 / down.seconds),
  };
}

export const throughHttp: Workload = {
  description: `One PUT and one GET of ${STREAM_BYTES / MiB} MiB, with no SDK`,
  cases: [true, false].map((hasLength) => ({
    target: "HTTP, 1 shard",
    run: (subject) => roundTrip(subject, hasLength),
  })),
};
