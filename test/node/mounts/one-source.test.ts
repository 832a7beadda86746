import { once } from "node:events";
import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { concatBytes } from "../../../protocol/model/bytes.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, times } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, S3_SECRET, throughBinding, throughS3, useMounts } from "./support.ts";

const server = useServer({ buckets: ["FILES"], vars: S3_SECRET });
// A process of its own, which durafs reaches only over HTTP.
const s3 = useServer({ buckets: ["FILES"] });
const mount = useMounts(server);

describe.each([
  ["an R2 binding", 1, () => newSource(server, "files", throughBinding())],
  ["S3", 8, () => newSource(s3, "files", throughS3(s3.s3Endpoint))],
])("%s, in a volume of %i shards", (_, shards, makeSource) => {
  async function begin(objects = {}, settings = {}, client = {}) {
    const source = await makeSource();
    await source.fill(objects);
    return { source, ...(await mount([source], settings, { shards, ...client })) };
  }

  test("keys are files, and slashes are directories", async () => {
    const { fs, text } = await begin({ "a.txt": "A", "d/e/b.txt": "BB", "d/empty": "" });
    expect(await text("/m/d/e/b.txt")).toBe("BB");
    expect(await fs.readdir("/")).toEqual(["m"]);
    const all = await fs.readdir("/m", { recursive: true });
    expect(all.sort()).toEqual(["a.txt", "d", "d/e", "d/e/b.txt", "d/empty"]);
    expect(await fs.stat("/m/d/e/b.txt")).toMatchObject({ size: 2 });
    expect(await text("/m/d/empty")).toBe("");
    expect(await text("/m/d/../../m/a.txt")).toBe("A");
    expect(await codeOf(fs.stat("/m/d/none"))).toBe("ENOENT");
    expect(await codeOf(fs.stat("/m/a.txt/x"))).toBe("ENOTDIR");
  });

  test("a read takes ranges, and lists no directory", async () => {
    const { fs, source, status } = await begin();
    const data = bytes(9 * MiB + 5);
    await source.put("d/big", data);
    const range = { start: 4 * MiB - 3, end: 4 * MiB + 70 * KiB };
    const part = await drain(fs.readStream("/m/d/big", range));
    expectBytes(part, data.subarray(range.start, range.end + 1));
    // One for each name, to tell whether it is a directory.
    expect((await status()).sources[0].calls).toEqual({ list: 2, head: 1 });
    expectBytes(await fs.readFile("/m/d/big"), data);
  });

  test("a read is pinned to one version", async () => {
    const { fs, source } = await begin({}, {}, { cache: "close-to-open" });
    await source.put("f", bytes(100 * KiB, 1));
    await using handle = await fs.open("/m/f");
    await source.put("f", bytes(100 * KiB, 2));
    expect(await codeOf(handle.readFile())).toBe("ESTALE");
    expectBytes(await fs.readFile("/m/f"), bytes(100 * KiB, 2));
  });

  test("writes show at once, and reach their natural keys at a sync", async () => {
    const { fs, source, text, sync, status } = await begin({ log: "one\n", patch: "0123456789" });
    await fs.mkdir("/m/new/deep", { recursive: true });
    await fs.writeFile("/m/new/deep/page.html", "<p>");
    await fs.appendFile("/m/log", "two\n");
    await using handle = await fs.open("/m/patch", "r+");
    await handle.write("ab", 3);
    await handle.truncate(8);
    expect(await text("/m/log")).toBe("one\ntwo\n");
    expect(await source.contents()).toEqual({ log: "one\n", patch: "0123456789" });
    expect((await status()).dirtyPaths).toEqual(["/m/new/deep/page.html", "/m/log", "/m/patch"]);

    expect(await sync()).toMatchObject({ dirty: 0, conflicts: [] });
    expect(await source.contents()).toEqual({
      log: "one\ntwo\n",
      patch: "012ab567",
      "new/deep/page.html": "<p>",
    });
    expect((await source.head("new/deep/page.html")).httpMetadata.contentType).toMatch("text/html");
    expect(await text("/m/patch")).toBe("012ab567");
  });

  test("a large file goes in parts, and our copy is then dropped", async () => {
    const { fs, source, sync } = await begin();
    const [data, tail] = [bytes(8 * MiB + 1), bytes(300 * KiB, 2)];
    await fs.writeFile("/m/big", data);
    await sync();
    expectBytes(await source.bytes("big"), data);
    expect((await source.head("big")).etag).toMatch(/-2$/);
    expect(await fs.locate("/m/big")).toMatchObject({ r2: 0, mounted: data.length });

    await fs.appendFile("/m/big", tail);
    await sync();
    expectBytes(await source.bytes("big"), concatBytes([data, tail]));
    expectBytes(await fs.readFile("/m/big"), concatBytes([data, tail]));
  });

  test.each([undefined, "close-to-open"])("a handle's sync writes back (%s)", async (cache) => {
    const { fs, source } = await begin({}, {}, { cache });
    await fs.writeFile("/m/other", "waits");
    await using handle = await fs.open("/m/f", "w");
    await handle.write("synced");
    await handle.sync();
    expect(await source.contents()).toEqual({ f: "synced" });
  });

  test("it is written back after the delay, and before an unmount", async () => {
    const { fs, source, configure, unmount } = await begin({}, { writeBackSeconds: 1 });
    await fs.writeFile("/m/soon", "1");
    await expect.poll(() => source.keys(), { timeout: 30_000 }).toEqual(["soon"]);
    await configure([source], { writeBackSeconds: 3600 });
    await fs.writeFile("/m/last", "2");
    expect((await unmount()).status).toBe(204);
    expect(await source.contents()).toEqual({ soon: "1", last: "2" });
    expect(await fs.readdir("/m")).toEqual([]);
    await fs.writeFile("/m/plain", "3");
    expect(await source.keys()).toEqual(["last", "soon"]);
  });

  test("deletes and file renames are written back", async () => {
    const objects = { a: "A", b: "B", c: "C", "d/": "", "d/x": "X", "d/e/y": "Y", "k/z": "Z" };
    const { fs, source, sync } = await begin(objects);
    await fs.unlink("/m/a");
    await fs.rename("/m/b", "/m/c");
    await fs.rename("/m/k/z", "/m/z");
    await fs.rm("/m/d", { recursive: true });
    expect(await fs.readdir("/m")).toEqual(["c", "k", "z"]);
    await sync();
    expect(await source.contents()).toEqual({ c: "B", z: "Z" });
    expect(await fs.readdir("/m")).toEqual(["c", "k", "z"]);
  });

  test("a version that somebody else wrote meanwhile is kept, and ours beside it", async () => {
    const { fs, source, sync, text } = await begin({ "a.txt": "old", gone: "old" });
    await fs.appendFile("/m/a.txt", "+ours");
    await fs.writeFile("/m/new", "ours");
    await fs.unlink("/m/gone");
    await source.fill({ "a.txt": "theirs", new: "theirs", gone: "theirs" });
    const { conflicts, dirty } = await sync();
    expect(dirty).toBe(0);
    expect(conflicts.map(({ path }) => path).sort()).toEqual(["/m/a.txt", "/m/gone", "/m/new"]);
    const contents = Object.entries(await source.contents());
    expect(contents.map(([key, text]) => [key.replace(/\d{8}T\d{6}/, "T"), text])).toEqual([
      ["a (conflict T).txt", "old+ours"],
      ["a.txt", "theirs"],
      ["gone", "theirs"],
      ["new", "theirs"],
      ["new (conflict T)", "ours"],
    ]);
    for (const [key, expected] of contents) expect(await text(`/m/${key}`)).toBe(expected);
  });

  test("an object keeps its metadata when it moves", async () => {
    const [source, other] = [await makeSource(), await makeSource()];
    other.settings.name = "other";
    const httpMetadata = { contentType: "text/x-own", cacheControl: "no-store" };
    const metadata = { httpMetadata, customMetadata: { owner: "ann" } };
    await source.put("f", "F", metadata);
    const { act } = await mount([source, other], {}, { shards });
    await act("migrate", { path: "/m/f", source: "other" });
    expect({ ...(await other.head("f")) }).toMatchObject(metadata);
  });

  test("a listing is cached until a refresh", async () => {
    const { fs, source, act, text } = await begin({ a: "A", "d/b": "B" }, { cacheSeconds: 3600 });
    expect(await fs.readdir("/m")).toEqual(["a", "d"]);
    await source.fill({ a: "changed", c: "C" });
    await source.delete("d/b");
    expect(await fs.readdir("/m")).toEqual(["a", "d"]);
    await act("refresh");
    expect(await fs.readdir("/m")).toEqual(["a", "c"]);
    expect(await text("/m/a")).toBe("changed");
  });

  test("untidy keys break no listing", async () => {
    const hidden = ["e//x", "e/../up", "e/./here", `e/${"n".repeat(256)}`];
    const odd = ["e/100% a+b&c=<d>?#", "e/caf\u00e9", "e/de\u0301ja\u0300"];
    const keys = ["a", "a/b", "marked/", "e/plain", ...hidden, ...odd];
    const { fs, text, source, sync } = await begin(Object.fromEntries(keys.map((it) => [it, it])));
    for (const key of odd) expect(await text(`/m/${key.normalize()}`)).toBe(key);
    expect(await fs.readdir("/m")).toEqual(["a", "e", "marked"]);
    expect(await text("/m/a/b")).toBe("a/b");
    expect(await fs.readdir("/m/marked")).toEqual([]);
    expect(await fs.readdir("/m/e")).toEqual([...odd.map((key) => key.slice(2)), "plain"]);

    for (const key of odd) await fs.appendFile(`/m/${key.normalize()}`, "!");
    await sync();
    expect(await source.keys()).toHaveLength(keys.length);
    expect(await source.contents()).toMatchObject(Object.fromEntries(odd.map((k) => [k, `${k}!`])));
  });

  test("a directory of several pages", async () => {
    const names = times(1100, (index) => `f${String(index).padStart(4, "0")}`);
    const { fs } = await begin(Object.fromEntries(names.map((name) => [`d/${name}`, ""])));
    expect(await fs.readdir("/m/d")).toEqual(names);
  });
});

// The local S3 server would compress it a second time.
test("an S3 object with a Content-Encoding is its stored bytes", async () => {
  const data = gzipSync("text ".repeat(100));
  const headers = { ETag: '"e"', "Content-Length": data.length, "Content-Encoding": "gzip" };
  await using origin = createServer(({ url }, response) => {
    if (url.includes("list-type")) response.end("<ListBucketResult/>");
    else response.writeHead(200, headers).end(data);
  });
  await once(origin.listen(0, "127.0.0.1"), "listening");
  const endpoint = `http://127.0.0.1:${origin.address().port}`;
  const { fs } = await mount([{ settings: { type: "s3", bucket: "b", endpoint } }]);
  expectBytes(await fs.readFile("/m/f"), data);
});
