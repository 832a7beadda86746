import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { S3Source } from "../../durable-objects/mount/sources/s3.ts";
import { S3_SECRET, useMounts } from "../node/mounts/support.ts";
import { S3_KEYS } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, KiB, MiB } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";
import { startSeaweed } from "./support/seaweedfs.ts";

const server = useServer({
  vars: {
    ...S3_SECRET,
    WRONG_KEY: `nobody:${S3_KEYS.secretAccessKey}`,
    WRONG_SECRET: `${S3_KEYS.accessKeyId}:a guess`,
  },
});
const mount = useMounts(server);
let seaweed: Awaited<ReturnType<typeof startSeaweed>>;
beforeAll(async () => {
  seaweed = await startSeaweed("files");
});
afterAll(() => seaweed?.stop());

/** A prefix of the bucket, as another client of the server sees it. */
async function newPrefix(objects = {}, name = "weed") {
  const prefix = `${crypto.randomUUID()}/`;
  const { endpoint } = seaweed;
  const request = (method: string, key: string, init?: object) =>
    seaweed.request(method, `/${prefix}${key.split("/").map(encodeURIComponent).join("/")}`, init);
  const source = {
    settings: { name, type: "s3", endpoint, bucket: "files", prefix, credentials: "S3_LOGIN" },
    head: (key: string) => request("HEAD", key),
    text: async (key: string) => (await request("GET", key)).text(),
    bytes: async (key: string) => (await request("GET", key)).bytes(),
    async put(key: string, body, headers = {}) {
      expect((await request("PUT", key, { body, headers })).status).toBe(200);
    },
    async keys() {
      const xml = await (await seaweed.request("GET", `?list-type=2&prefix=${prefix}`)).text();
      return [...xml.matchAll(/<Key>[^/]+\/(.*?)<\/Key>/g)].map(([, key]) => key).sort();
    },
  };
  for (const [key, body] of Object.entries(objects)) await source.put(key, body);
  return source;
}

/** What a mount itself asks of the server. */
function clientOf({ settings }) {
  const ledger = { countRequest() {}, lacks: () => false, noteLack: expect.unreachable };
  return new S3Source({ ...settings, region: "us-east-1" }, ledger, S3_KEYS);
}

describe.each([1, 8])("in a volume of %i shards", (shards) => {
  async function begin(objects = {}) {
    const source = await newPrefix(objects);
    return { source, ...(await mount([source], {}, { shards })) };
  }

  test("keys are listed, and ranges are read", async () => {
    const data = bytes(9 * MiB);
    const { fs, text } = await begin({ a: "A", "d/big": data, "d/e/empty": "" });
    expect((await fs.readdir("/m", { recursive: true })).sort()).toEqual([
      "a",
      "d",
      "d/big",
      "d/e",
      "d/e/empty",
    ]);
    expect([await text("/m/a"), await text("/m/d/e/empty")]).toEqual(["A", ""]);
    expect(await codeOf(fs.stat("/m/d/missing"))).toBe("ENOENT");
    await using handle = await fs.open("/m/d/big");
    const { buffer } = await handle.read(new Uint8Array(KiB), 0, KiB, 5 * MiB + 1);
    expectBytes(buffer, data.subarray(5 * MiB + 1, 5 * MiB + 1 + KiB));
    expectBytes(await fs.readFile("/m/d/big"), data);
  });

  test("writes, appends and deletes are written back, and a large file goes in parts", async () => {
    const { source, fs, sync, unmount } = await begin({ log: "one", gone: "", "d/e/gone": "G" });
    const data = bytes(17 * MiB);
    await fs.writeFile("/m/big", data);
    await fs.writeFile("/m/empty", "");
    await fs.appendFile("/m/log", " two");
    await fs.unlink("/m/gone");
    await fs.rm("/m/d", { recursive: true });
    expect(await sync()).toMatchObject({ dirty: 0, conflicts: [], sources: [{ lacks: [] }] });
    expect(await source.keys()).toEqual(["big", "empty", "log"]);
    expect(await source.text("log")).toBe("one two");
    expect((await source.head("big")).headers.get("ETag")).toMatch(/-3"$/);
    expectBytes(await source.bytes("big"), data);
    expectBytes(await fs.readFile("/m/big"), data);

    await fs.truncate("/m/big", 9 * MiB);
    expect((await unmount()).status).toBe(204);
    expectBytes(await source.bytes("big"), data.subarray(0, 9 * MiB));
  });

  test("a version that somebody else wrote meanwhile is kept", async () => {
    const { source, fs, sync } = await begin({ changed: "old", removed: "old" });
    await fs.writeFile("/m/changed", "ours");
    await fs.unlink("/m/removed");
    await source.put("changed", "theirs");
    await source.put("removed", "theirs");
    expect((await sync()).conflicts).toHaveLength(2);
    const keys = await source.keys();
    expect(keys).toEqual(["changed", expect.stringMatching(/^changed \(conflict/), "removed"]);
    expect(await Promise.all(keys.map(source.text))).toEqual(["theirs", "ours", "theirs"]);
  });
});

test("a removed directory stays away, unless somebody else has put a file in it", async () => {
  const source = await newPrefix({ "d/e/f": "", "marked/": "", "shared/e/f": "" });
  const { fs, sync, act } = await mount([source]);
  for (const name of ["d", "marked", "shared"]) await fs.rm(`/m/${name}`, { recursive: true });
  await source.put("shared/e/theirs", "T");
  expect(await sync()).toMatchObject({ dirty: 0 });
  await act("refresh");
  const names = await fs.readdir("/m", { recursive: true });
  expect(names.sort()).toEqual(["shared", "shared/e", "shared/e/theirs"]);
  expect(await source.text("shared/e/theirs")).toBe("T");
});

test("a directory of several pages", async () => {
  const source = await newPrefix();
  const names = Array.from({ length: 1010 }, (_, index) => `f${String(index).padStart(4, "0")}`);
  for (let at = 0; at < names.length; at += 10) {
    await Promise.all(names.slice(at, at + 10).map((name) => source.put(`d/${name}`, "")));
  }
  const { fs } = await mount([source]);
  expect(await fs.readdir("/m/d")).toEqual(names);
});

test("odd names go both ways", async () => {
  const names = [
    "100% a+b&c=<d>?#",
    "café 山田 🙂",
    `it's (a) "b"*!~`,
    " a;b,c:@$ ",
    "%2F%41",
    "tab\there",
  ];
  const source = await newPrefix(Object.fromEntries(names.map((it) => [`theirs/${it}`, it])));
  const { fs, text, sync, act } = await mount([source]);
  expect((await fs.readdir("/m/theirs")).sort()).toEqual(names.toSorted());
  for (const name of names) {
    await fs.mkdir(`/m/${name}`);
    await fs.rename(`/m/theirs/${name}`, `/m/${name}/${name}`);
  }
  expect(await sync()).toMatchObject({ dirty: 0, conflicts: [] });
  await act("refresh");
  for (const name of names) {
    expect(await source.text(`${name}/${name}`)).toBe(name);
    expect(await fs.readdir(`/m/${name}`)).toEqual([name]);
    expect(await text(`/m/${name}/${name}`)).toBe(name);
    expect((await source.head(`theirs/${name}`)).status).toBe(404);
  }
});

describe.each([
  ["one put", gzipSync("text ".repeat(1000))],
  ["parts", gzipSync(bytes(9 * MiB), { level: 0 })],
])("an encoded object keeps its bytes and its metadata, in %s,", (_, gzipped) => {
  const headers = {
    ...{ "content-type": "text/x-own", "content-encoding": "gzip", "content-language": "de" },
    ...{ "content-disposition": "attachment", "cache-control": "max-age=5" },
    "x-amz-meta-owner": "ann",
  };
  async function expectWhole(source, key: string) {
    expect(Object.fromEntries((await source.head(key)).headers)).toMatchObject(headers);
    const { fs } = await mount([source]);
    expectBytes(await fs.readFile(`/m/${key}`), gzipped);
  }

  test("through a rename", async () => {
    const source = await newPrefix();
    await source.put("f", gzipped, headers);
    const { fs, sync } = await mount([source]);
    await fs.rename("/m/f", "/m/g");
    await sync();
    expect(await source.keys()).toEqual(["g"]);
    await expectWhole(source, "g");
  });

  test("through a migration", async () => {
    const [from, to] = [await newPrefix(), await newPrefix({}, "to")];
    await from.put("f", gzipped, headers);
    const { act } = await mount([from, to]);
    await act("migrate", { path: "/m/f", source: "to" });
    expect(await from.keys()).toEqual([]);
    await expectWhole(to, "f");
  });
});

test("a listing and a HEAD agree on a version, and on its time to the second", async () => {
  const source = await newPrefix({ theirs: "T" });
  const { fs, sync } = await mount([source]);
  await fs.writeFile("/m/ours", "O");
  await fs.writeFile("/m/parts", bytes(9 * MiB));
  await sync();
  const client = clientOf(source);
  const { items } = await client.list({ prefix: "", limit: 10 });
  expect(items).toHaveLength(3);
  for (const { key, version } of items) {
    const mtime = version.mtime - (version.mtime % 1000);
    expect(mtime).toBeGreaterThan(0);
    expect(await client.head(key)).toEqual({ ...version, mtime });
  }
});

test("the server heeds each condition", async () => {
  // Node's Web Crypto has no MD5, which the runtime's has.
  using _ = vi.spyOn(crypto.subtle, "digest").mockImplementation(async (name, data) => {
    return new Uint8Array(createHash(name).update(data).digest()).buffer;
  });
  const source = await newPrefix({ f: "F" });
  const client = clientOf(source);
  const [{ etag }, stale] = [await client.head("f"), "0".repeat(32)];
  const upload = await client.beginUpload("f", {});
  const part = await client.putPart("f", upload, 1, bytes(1));
  for (const expected of [stale, null]) {
    expect(await client.put("f", expected, bytes(1), {})).toBeUndefined();
    expect(await client.completeUpload("f", expected, upload, [part])).toBeUndefined();
  }
  await client.abortUpload("f", upload);
  await client.abortUpload("f", upload);
  expect(await client.read("f", stale, { offset: 0, length: 1 })).toBeUndefined();
  expect(await client.delete("f", stale)).toBe(false);
  expect(await source.text("f")).toBe("F");
  expect([await client.delete("f", etag), await client.delete("f", etag)]).toEqual([true, true]);
  expect(await source.keys()).toEqual([]);
});

test.each([
  [{ credentials: "WRONG_KEY" }, /InvalidAccessKeyId.*access key id/],
  [{ credentials: "WRONG_SECRET" }, /SignatureDoesNotMatch.*secret access key/],
  [{ credentials: undefined }, /AccessDenied.*needs credentials/],
  [{ bucket: "flies" }, /NoSuchBucket.*no bucket of that name/],
])("mounting with %j is refused", async (slip, cause) => {
  const { settings } = await newPrefix();
  await expect(mount([{ settings: { ...settings, ...slip } }])).rejects.toThrow(cause);
});
