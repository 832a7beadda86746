import { env } from "cloudflare:workers";
import { afterEach, expect, test, vi } from "vitest";
import { CHUNK_BYTES, sealedLength } from "../../protocol/format/chunks.ts";
import { MINUTE } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, times } from "../support/data.ts";
import { inWorker, newVolume } from "./support.ts";

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
});

/** A volume with one file, and spies on R2 and on the Cache API. */
async function begin(size = MiB) {
  const volume = await newVolume();
  const contents = bytes(size);
  await volume.fs.writeFile("/f", contents);
  const [key] = await volume.keys();
  const sealed = await (await env.DURAFS_BUCKET.get(key)).bytes();
  const cache = Object.getPrototypeOf(caches.default);
  const put = vi.spyOn(cache, "put");
  const chunk = { blob: key.split("/")[1], index: 0 };
  return {
    ...{ volume, key, sealed, put, match: vi.spyOn(cache, "match") },
    get: vi.spyOn(Object.getPrototypeOf(env.DURAFS_BUCKET), "get"),
    getChunk: (offset = 0, length = sealed.length) =>
      new VolumeLink(env, volume.name, WHOLE_VOLUME).getChunk(chunk, { offset, length }),
    /** As a request of its own would. */
    async read() {
      expectBytes(await (await inWorker(volume.name)).readFile("/f"), contents);
      await Promise.allSettled(put.mock.results.map(({ value }) => value));
    },
  };
}

test("one pass fills nothing, a second fills the cache, and a third needs no R2", async () => {
  const { read, get, put } = await begin(CHUNK_BYTES + MiB);
  const counts = [];
  for (let pass = 0; pass < 3; pass++) {
    await read();
    counts.push([get.mock.calls.length, put.mock.calls.length]);
  }
  expect(counts.join(" ")).toBe("2,0 4,2 4,2");
});

test("fsck reads R2, whatever is cached", async () => {
  const { volume, key, sealed, read } = await begin();
  await read();
  await read();
  await env.DURAFS_BUCKET.put(key, sealed.fill(0, 0, 4));
  await read();
  expect(await volume.fsck({ deep: true })).toEqual([expect.stringContaining("is corrupt")]);
});

const refuse = () => {
  throw new Error("the cache is broken");
};
const answering = (match) => ({ open: async () => ({ match, put: refuse }) });

test.each([
  ["absent", undefined],
  ["refuses to open", { open: refuse }],
  ["refuses to match", answering(refuse)],
  ["refuses to put", answering(async () => undefined)],
  ["hangs", answering(() => new Promise(() => {}))],
  ["gives too little", answering(async () => new Response("short"))],
  ["breaks off", answering(async () => new Response(new ReadableStream({ pull: refuse })))],
])("reads go to R2 when the Cache API is or does this: %s", async (_, broken) => {
  const { read, get } = await begin();
  vi.stubGlobal("caches", broken);
  await read();
  await read();
  expect(get).toHaveBeenCalledTimes(2);
});

test("a request stays under the Free plan's 50 calls to the Cache API", async () => {
  const { volume, match, put, get } = await begin(CHUNK_BYTES);
  const file = await volume.fs.open("/f");
  for (let i = 0; i < 64; i++) await file.read({ position: (i % 32) * 128 * KiB });
  expect(match.mock.calls.length + put.mock.calls.length).toBe(32);
  expect(get).toHaveBeenCalledTimes(64);
});

test("readers of a range and of its parts share a get, and no memory", async () => {
  const { getChunk, sealed, get } = await begin();
  vi.stubGlobal("caches", undefined);
  const [first, second, part] = await Promise.all([getChunk(), getChunk(), getChunk(5, 300 * KiB)]);
  (await first.bytes()).fill(0);
  expectBytes(await drain(second.stream()), sealed);
  expectBytes(await part.bytes(), sealed.subarray(5, 5 + 300 * KiB));
  expect(get).toHaveBeenCalledTimes(1);
  expectBytes(await (await getChunk()).bytes(), sealed);
  expect(get).toHaveBeenCalledTimes(2);
});

test("a leader's failure is not its follower's", async () => {
  const { getChunk, sealed, get } = await begin();
  get.mockRejectedValueOnce(new Error("R2 failed"));
  const [leader, follower] = [codeOf(getChunk()), getChunk()];
  expect(await leader).toMatch("R2 failed");
  expectBytes(await (await follower).bytes(), sealed);
});

test("sharing stops at the memory budget, and slow readers give their share back", async () => {
  const { getChunk, sealed, get } = await begin(CHUNK_BYTES);
  vi.stubGlobal("caches", undefined);
  const getsForPair = async (offset: number) => {
    get.mockClear();
    const length = sealedLength(CHUNK_BYTES) - 10;
    const bodies = await Promise.all(times(2, () => getChunk(offset, length)));
    return { gets: get.mock.calls.length, bodies };
  };
  const pairs = [];
  for (let offset = 0; offset < 7; offset++) pairs.push(await getsForPair(offset));
  expect(pairs.map(({ gets }) => gets)).toEqual([1, 1, 1, 1, 1, 1, 2]);

  const slow = pairs[0].bodies[0].stream();
  const reader = slow.getReader();
  const { value: first } = await reader.read();
  reader.releaseLock();
  const later = systemRuntime.ticks() + MINUTE;
  vi.spyOn(systemRuntime, "ticks").mockReturnValue(later);
  expect((await getsForPair(8)).gets).toBe(1);
  expectBytes(await drain(slow), sealed.subarray(first.length, -10));
  expectBytes(await pairs[0].bodies[1].bytes(), sealed.subarray(0, -10));
});
