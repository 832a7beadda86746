import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { S3_KEYS } from "../../support/admin.ts";
import { bytes, codeOf, expectBytes, KiB, MiB } from "../../support/data.ts";
import { S3Server } from "../../support/s3-server.ts";
import { refusal } from "../../support/s3-service.ts";
import { useServer } from "../../support/use-server.ts";
import { newUser } from "../cli/support.ts";
import { newSource, S3_SECRET, throughBinding, useMounts } from "./support.ts";

const server = useServer({
  buckets: ["FILES"],
  vars: {
    ...S3_SECRET,
    WRONG_KEY: `nobody:${S3_KEYS.secretAccessKey}`,
    WRONG_SECRET: `${S3_KEYS.accessKeyId}:a guess`,
  },
});
const mount = useMounts(server);
const DATA = bytes(200 * KiB);
const IN_PARTS = bytes(8 * MiB + 1);
const SLOW_DOWN = refusal(503, "SlowDown");

async function begin(objects = {}, client = {}) {
  const s3 = await S3Server.start("s3", objects);
  return { s3, ...(await mount([s3], {}, client)) };
}

describe("a server that throttles", () => {
  test.each([
    [1, "head", SLOW_DOWN],
    [8, "get", refusal(429, "TooManyRequests")],
  ])(
    "for longer than one call tries is waited for (%i shards, %s)",
    async (shards, call, reply) => {
      const { s3, fs } = await begin({ f: DATA }, { shards });
      s3.refuseNext(call, 5, reply);
      expectBytes(await fs.readFile("/m/f"), DATA);
    },
  );

  test.each([
    ["a 500", refusal(500, "InternalError")],
    ["an error inside a 200", refusal(200, "InternalError")],
    ["a broken connection", "drop"],
  ])("with %s is asked again", async (_, reply) => {
    const { s3, fs } = await begin({ f: "F" });
    s3.refuseNext("list", 2, reply);
    expect(await fs.readdir("/m")).toEqual(["f"]);
  });

  test("does not fail a copy-up, or the parts of a write-back", async () => {
    const { s3, fs, sync } = await begin({ f: DATA });
    s3.refuseNext("get", 2, SLOW_DOWN);
    await fs.appendFile("/m/f", IN_PARTS);
    s3.refuseNext("part", 2, SLOW_DOWN);
    await sync();
    expectBytes(s3.objects.get("f").bytes, Buffer.concat([DATA, IN_PARTS]));
    expect(s3.count("begin")).toBe(1);
  });

  test("is told apart from one that refuses, which is asked once", async () => {
    const { s3, fs } = await begin({ f: "F" });
    s3.intercept = () => refusal(403, "AccessDenied");
    s3.requests.length = 0;
    await expect(fs.readdir("/m")).rejects.toThrow(/EIO.*"s3" failed: it answered 403 AccessD/);
    expect(s3.requests).toHaveLength(1);
  });
});

describe.each([
  [1, 501],
  [8, 400],
])("in a volume of %i shards, a server that answers %i to conditions", (shards, status) => {
  test("is used without them, and the status says so", async () => {
    const objects = { read: DATA, old: "old", gone: "gone" };
    const { s3, fs, sync, unmount, volume } = await begin(objects, { shards });
    s3.lacks = ["get", "put", "complete", "delete"];
    s3.notImplemented = refusal(status, "NotImplemented");
    expectBytes(await fs.readFile("/m/read"), DATA);
    await fs.writeFile("/m/old", "changed");
    await fs.writeFile("/m/new", "new");
    await fs.writeFile("/m/parts", IN_PARTS);
    await fs.unlink("/m/gone");
    expect((await sync()).sources[0].lacks).toEqual([
      "If-Match on DELETE",
      "If-Match on GET",
      "If-Match on PUT",
      "If-None-Match on CompleteMultipartUpload",
      "If-None-Match on PUT",
    ]);
    const { ok } = await newUser(server);
    expect((await ok(`mounts status --volume ${volume}`))[1]).toMatch(/s3 .*lacks If-Match on DEL/);

    s3.requests.length = 0;
    await fs.appendFile("/m/new", "er");
    await fs.unlink("/m/read");
    expect((await unmount()).status).toBe(204);
    expect(["get", "put", "delete"].map((call) => s3.count(call))).toEqual([1, 1, 1]);
    expectBytes(s3.objects.get("parts").bytes, IN_PARTS);
    s3.objects.delete("parts");
    expect(s3.texts()).toEqual({ old: "changed", new: "newer" });
  });
});

test("a 501 for another reason than the condition is not held against conditions", async () => {
  const { s3, fs, sync, status } = await begin();
  await fs.writeFile("/m/f", "F");
  s3.refuseNext("put", Infinity, refusal(501, "NotImplemented"));
  await expect(sync()).rejects.toThrow(/502.*501 NotImplemented/);
  expect((await status()).sources[0].lacks).toEqual([]);
});

test("a read without a condition is still pinned to its version", async () => {
  const { s3, fs } = await begin({ f: DATA });
  s3.lacks = ["get"];
  await using handle = await fs.open("/m/f");
  s3.store("f", bytes(DATA.length, 2));
  expect(await codeOf(handle.readFile())).toBe("ESTALE");
});

test("a bucket with Object Lock gets the digest of each put and part", async () => {
  const { s3, fs, sync } = await begin();
  s3.demandsMd5 = true;
  const files = { empty: bytes(0), small: DATA, parts: IN_PARTS };
  for (const [name, data] of Object.entries(files)) await fs.writeFile(`/m/${name}`, data);
  await sync();
  for (const [name, data] of Object.entries(files)) expectBytes(s3.objects.get(name).bytes, data);
});

test("a delete names the version that it means", async () => {
  const { s3, fs, sync } = await begin({ f: "F" });
  await fs.unlink("/m/f");
  s3.intercept = (call) => void (call === "delete" && s3.store("f", Buffer.from("theirs")));
  await sync();
  expect(s3.texts()).toEqual({ f: "theirs" });
});

describe("Cloudflare's cache", () => {
  test("is bypassed by reads, and leaves no mark on what is written", async () => {
    const { s3, fs, sync } = await begin({ "a.jpg": DATA });
    s3.isBehindCache = true;
    await using handle = await fs.open("/m/a.jpg");
    const { buffer } = await handle.read(new Uint8Array(10), 0, 10, 150 * KiB);
    expectBytes(buffer, DATA.subarray(150 * KiB, 150 * KiB + 10));
    await fs.writeFile("/m/b.jpg", "B");
    await sync();
    expect(s3.objects.get("b.jpg").metadata).toEqual({ "content-type": "image/jpeg" });
  });

  test("or a proxy may drop a read's headers without breaking its signature", async () => {
    const { s3, fs, text } = await begin({ small: "S", large: DATA });
    s3.droppedHeaders = ["If-Match", "Range"];
    expect(await text("/m/small")).toBe("S");
    await using handle = await fs.open("/m/large");
    await expect(handle.read(new Uint8Array(1), 0, 1, 150 * KiB)).rejects.toThrow(/serve ranges/);
  });
});

describe("mounting", () => {
  const put = async (volume: string, path: string, ...sources: object[]) => {
    const body = JSON.stringify({ sources });
    const response = await server.request("PUT", `/v1/volumes/${volume}/mounts${path}`, { body });
    return `${response.status} ${await response.text()}`;
  };

  test.each([1, 8])("names a wrong setting, and changes nothing (%i shards)", async (shards) => {
    const { s3, fs, volume, status } = await begin({ f: "F" }, { shards });
    const site = await S3Server.start();
    site.intercept = () => ({ status: 200, body: "<!doctype html><p>Welcome" });
    const before = (await status()).settings;
    const slips = [
      [{ credentials: "WRONG_KEY" }, /InvalidAccessKeyId.*access key id/],
      [{ credentials: "WRONG_SECRET" }, /SignatureDoesNotMatch.*secret access key/],
      [{ credentials: undefined }, /AccessDenied.*needs credentials/],
      [{ region: "us-east-1" }, /check its region; the bucket is in eu-north-1/],
      [{ bucket: "flies" }, /NoSuchBucket.*no bucket of that name/],
      [{ endpoint: site.settings.endpoint }, /not S3's XML.*check its endpoint/],
    ];
    for (const [slip, cause] of slips) {
      for (const path of ["/m", "/new/n"]) {
        const answer = await put(volume, path, { ...s3.settings, ...slip });
        expect(answer).toMatch(/^400.*EINVAL.*source \\"s3\\"/);
        expect(answer).toMatch(cause);
      }
    }
    expect((await status()).settings).toEqual(before);
    expect(await fs.readdir("/", { recursive: true })).toEqual(["m", "m/f"]);
    expect(await mountsEver(volume)).toBe(1);
  });

  test("refuses a server that is out of reach, unless the mount has it already", async () => {
    const { s3, volume, configure } = await begin();
    s3.stop();
    expect(await put(volume, "/n", s3.settings)).toMatch(/^502.*check its endpoint, http/);
    const other = await S3Server.start("other");
    const changed = await configure([s3, other], { cacheSeconds: 7, summarySeconds: 0 });
    expect(changed.settings).toMatchObject({ cacheSeconds: 7, sources: [{}, { name: "other" }] });
    expect(other.requests.map(({ call }) => call)).toEqual(["list"]);
  });

  test("at a path that cannot be a mount point changes nothing either", async () => {
    const { s3, fs, volume } = await begin();
    await fs.mkdir("/full/x", { recursive: true });
    await fs.symlink("/full", "/link");
    await fs.writeFile("/file", "");
    const refusals = { "/full": /ENOTEMPTY/, "/link/a/b": /symlink/, "/file": /^409.*EEXIST/ };
    for (const [path, cause] of Object.entries(refusals)) {
      expect(await put(volume, path, s3.settings)).toMatch(cause);
    }
    expect(await fs.readdir("/full")).toEqual(["x"]);
    expect(await mountsEver(volume)).toBe(1);
  });

  async function mountsEver(volume: string) {
    const volumes = await server.miniflare.getDurableObjectNamespace("DURAFS_VOLUME");
    return (await volumes.getByName(volume).listMounts()).length;
  }
});

test.each([
  ["one put", gzipSync("text")],
  ["parts", gzipSync(IN_PARTS, { level: 0 })],
])("metadata survives a move from R2 to S3, on to S3 and back, in %s", async (_, gzipped) => {
  const r2 = await newSource(server, "r2", throughBinding());
  const [first, second] = [await S3Server.start("first"), await S3Server.start("second")];
  const httpMetadata = {
    ...{ contentType: "text/x-own", contentEncoding: "gzip", contentLanguage: "de" },
    ...{ contentDisposition: 'attachment; filename="é.txt"', cacheControl: "max-age=5" },
    cacheExpiry: new Date("2040-01-01"),
  };
  const customMetadata = {
    owner: "Zoë  山田",
    note: " two\nlines",
    word: "=?UTF-8?B?QQ==?=",
    a: "b  c",
  };
  await r2.put("f", gzipped, { httpMetadata, customMetadata });
  const { act } = await mount([r2, first, second]);
  const moveTo = (source: string) => act("migrate", { path: "/m/f", source });
  await moveTo("first");
  expect(first.objects.get("f").metadata).toMatchObject({
    "content-encoding": "gzip",
    "x-amz-meta-owner": "=?UTF-8?B?Wm/DqyAg5bGx55Sw?=",
  });
  await moveTo("second");
  await moveTo("r2");
  const moved = await r2.head("f");
  expect([moved.httpMetadata, moved.customMetadata]).toEqual([httpMetadata, customMetadata]);
  expectBytes(await r2.bytes("f"), gzipped);
});
