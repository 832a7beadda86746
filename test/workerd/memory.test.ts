/** Each path that holds bulk bytes, while the test holds the isolate's budget. */
import { env } from "cloudflare:workers";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { bulkMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { EPHEMERAL_XATTR } from "../../protocol/model/ephemeral.ts";
import { MINUTE } from "../../protocol/model/limits.ts";
import { bytes, drain, expectBytes, KiB, MiB, times, UPLOADED } from "../support/data.ts";
import { admin, newVolume } from "./support.ts";

const CONTENTS = bytes(CHUNK_BYTES + 300 * KiB);
const PATIENT = { timeout: 30_000 };
const bucket = Object.getPrototypeOf(env.DURAFS_BUCKET);

afterEach(async () => {
  vi.restoreAllMocks();
  await expect.poll(() => bulkMemory.heldBytes, PATIENT).toBe(0);
});

async function begin() {
  const volume = await newVolume();
  const send = (method: string, path: string, init = {}) =>
    admin.request(method, `/v1/volumes/${volume.name}/files${path}`, init);
  return { ...volume, send };
}

/** Leaves room only for slices. */
function takeChunkRoom() {
  const room = bulkMemory.claim(40 * MiB);
  onTestFinished(room.release);
  return room;
}

/** A PUT whose body the test writes. */
function beginPut(send, length: number | undefined) {
  const { readable, writable } = new IdentityTransformStream();
  const headers = length === undefined ? {} : { "Content-Length": String(length) };
  return { body: writable.getWriter(), response: send("PUT", "/f", { body: readable, headers }) };
}

const streamedPuts = (put) => put.mock.calls.map(([, body]) => body instanceof ReadableStream);

test("an upload that holds a chunk streams it once the memory is wanted", async () => {
  const { send, fs, fsck } = await begin();
  const put = vi.spyOn(bucket, "put");
  const { body, response } = beginPut(send, CONTENTS.length);
  await body.write(CONTENTS.subarray(0, MiB + 5));
  await expect.poll(() => bulkMemory.heldBytes, PATIENT).toBeGreaterThan(CHUNK_BYTES);
  await bulkMemory.run(40 * MiB, async () => {
    await body.write(CONTENTS.subarray(MiB + 5));
    await body.close();
    expect((await response).status).toBe(201);
  });
  expect(streamedPuts(put)).toEqual([true, false]);
  expectBytes(await fs.readFile("/f"), CONTENTS);
  expect(await fsck({ deep: true })).toEqual([]);
});

test.each([
  ["R2 fails", 503, CONTENTS.length, () => Promise.reject(new Error("R2 failed"))],
  [
    "R2 stores other bytes",
    503,
    CONTENTS.length,
    (_, body) => drain(body).then(() => ({ checksums: { md5: new ArrayBuffer(16) } })),
  ],
  ["the body is short", 400, 2 * CHUNK_BYTES, undefined],
])("a streamed upload leaves the old file if %s", async (_, status, length, put) => {
  const { send, fs } = await begin();
  await fs.writeFile("/f", "old");
  const room = takeChunkRoom();
  if (put) vi.spyOn(bucket, "put").mockImplementationOnce(put);
  const { body, response } = beginPut(send, length);
  for (let at = 0; at < CONTENTS.length; at += 100 * KiB)
    await body.write(CONTENTS.subarray(at, at + 100 * KiB));
  await body.close();
  expect((await response).status).toBe(status);
  expect(await fs.readFile("/f", "utf8")).toBe("old");
  room.release();
});

test("a download holds a slice, and goes on from there if R2's body breaks off", async () => {
  const { send, fs } = await begin();
  await fs.writeFile("/f", CONTENTS);
  const room = takeChunkRoom();
  const { get } = bucket;
  const spy = vi.spyOn(bucket, "get").mockImplementationOnce(async function (...args) {
    const { readable, writable } = new IdentityTransformStream();
    const writer = writable.getWriter();
    const sealed = await (await get.apply(this, args)).bytes();
    void writer.write(sealed.subarray(0, MiB)).then(() => writer.abort("it broke off"));
    return { body: readable };
  });
  const response = await send("GET", "/f", { headers: { Range: "bytes=5-" } });
  expect(bulkMemory.heldBytes - 40 * MiB).toBeLessThan(MiB);
  expectBytes(await response.bytes(), CONTENTS.subarray(5));
  expect(spy).toHaveBeenCalledTimes(3);
  room.release();
});

test.each([false, true])(
  "a slow reader whose bytes are dropped gets the rest (ephemeral: %s)",
  async (isEphemeral) => {
    const { send, fs } = await begin();
    await fs.mkdir("/d");
    if (isEphemeral) await fs.setxattr("/d", EPHEMERAL_XATTR, "600");
    await fs.writeFile("/d/f", CONTENTS);
    const response = await send("GET", "/d/f", { headers: { Range: "bytes=5-" } });
    expect(bulkMemory.heldBytes).toBeGreaterThan(CHUNK_BYTES);
    const body = await bulkMemory.run(40 * MiB, () => response.bytes());
    expectBytes(body, CONTENTS.subarray(5));
  },
);

test("compaction waits for a later alarm", async () => {
  const { fs, keys, pass } = await begin();
  const others = [takeChunkRoom(), ...times(8, () => bulkMemory.claim(MiB))];
  await fs.appendFile("/log", bytes(256 * KiB));
  await pass(0);
  expect(await keys()).toEqual([]);
  for (const room of others) room.release();
  await pass(MINUTE);
  expect(await keys()).toHaveLength(1);
  expectBytes(await fs.readFile("/log"), bytes(256 * KiB));
});

test("chunks are cached under the request's origin", async () => {
  const { send, fs } = await begin();
  await fs.writeFile("/f", bytes(UPLOADED));
  const match = vi.spyOn(Object.getPrototypeOf(caches.default), "match");
  await (await send("GET", "/f")).bytes();
  expect(match.mock.calls.map(([key]) => new URL(key).origin)).toEqual(["https://durafs.test"]);
});

test("a PUT commits in one call only if there is memory for its frame", async () => {
  const { send, fs } = await begin();
  const body = bytes(400 * KiB);
  const put = (path: string) =>
    send("PUT", path, { body, headers: { "Content-Length": String(body.length) } });
  expect((await put("/roomy")).status).toBe(201);
  expect(await fs.locate("/roomy")).toMatchObject({ inline: body.length, r2: 0 });

  // What is left holds a slice and the body, but no copy of it.
  const others = [takeChunkRoom(), ...times(7, () => bulkMemory.claim(MiB))];
  const { status } = await put("/short");
  for (const room of others) room.release();
  expect(status).toBe(201);
  expect(await fs.locate("/short")).toMatchObject({ inline: 0, r2: body.length });
  expectBytes(await fs.readFile("/short"), body);
});
