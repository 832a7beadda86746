import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { bytes, codeOf, expectBytes, UPLOADED } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, throughBinding, useMounts } from "./support.ts";

const server = useServer({ buckets: ["FILES"] });
const mount = useMounts(server);

async function source(name: string, objects = {}, more = {}) {
  const made = await newSource(server, name, { ...throughBinding(), ...more });
  await made.fill(objects);
  return made;
}

/** An anonymous S3 source that answers every request with 503. */
async function sourceThatIsDown() {
  const down = createServer((_, response) => response.writeHead(503).end());
  await new Promise((resolve) => down.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => void down.close());
  const endpoint = `http://127.0.0.1:${down.address().port}`;
  return { settings: { name: "down", type: "s3", endpoint, bucket: "files" } };
}

test("a directory is the union of the sources', and the first source wins", async () => {
  const a = await source("a", { "d/both": "a's", "d/one": "1", clash: "a file" });
  const b = await source("b", { "d/both": "b's", "d/two": "2", "clash/x": "X", "only/f": "F" });
  const { fs, text, sync } = await mount([a, b]);
  expect(await text("/m/d/both")).toBe("a's");
  expect(await fs.readdir("/m/d")).toEqual(["both", "one", "two"]);
  expect(await fs.readdir("/m/clash")).toEqual(["x"]);

  await fs.writeFile("/m/d/two", "changed");
  await fs.writeFile("/m/d/new", "first");
  await fs.writeFile("/m/only/new", "beside");
  await fs.unlink("/m/d/both");
  await sync();
  expect(await a.keys()).toEqual(["clash", "d/new", "d/one"]);
  expect(await b.contents()).toMatchObject({ "d/two": "changed", "only/new": "beside" });
  expect(await text("/m/d/both")).toBe("b's");
});

test("sources join and leave while it is in use, and one can be in two mounts", async () => {
  const [a, b] = [await source("a", { "d/a": "A" }), await source("b", { "d/b": "B" })];
  const { fs, configure, sync } = await mount([a]);
  const other = await mount([b]);
  expect(await fs.readdir("/m/d")).toEqual(["a"]);
  await configure([a, b]);
  expect(await fs.readdir("/m/d")).toEqual(["a", "b"]);

  await fs.appendFile("/m/d/b", "+");
  await expect(configure([a])).rejects.toThrow(/EBUSY.*sync/);
  await sync();
  await configure([a]);
  expect(await codeOf(fs.stat("/m/d/b"))).toBe("ENOENT");
  expect(await fs.readdir("/m/d")).toEqual(["a"]);
  expect(await other.text("/m/d/b")).toBe("B+");
});

test("a summary spares the sources that lack a directory", async () => {
  const [a, b] = [await source("a", { "a/f": "A" }), await source("b", { "b/f": "B" })];
  const { fs, status } = await mount([a, b]);
  const sources = async () => (await status()).sources;
  await expect.poll(sources).toMatchObject([{ hasSummary: true }, { hasSummary: true }]);
  const [before] = await sources();
  expect(await fs.readdir("/m/b")).toEqual(["f"]);
  expect((await sources())[0].calls).toEqual(before.calls);
});

test("a file migrates under an open handle, and a drain empties a source", async () => {
  const data = bytes(UPLOADED);
  const a = await source("a", { "d/f": data, "d/e/g": "G", top: "T" });
  const b = await source("b");
  const { fs, act, settle } = await mount([a, b]);
  await using handle = await fs.open("/m/d/f");
  const { etag } = await fs.stat("/m/d/f");
  await act("migrate", { path: "/m/d/f", source: "b" });
  expect([await a.keys(), await b.keys()]).toEqual([["d/e/g", "top"], ["d/f"]]);
  expectBytes(await handle.readFile(), data);
  expect(await fs.stat("/m/d/f")).toMatchObject({ etag });

  await act("drain", { source: "a" });
  await fs.writeFile("/m/new", "N");
  await act("sync");
  await settle();
  expect([await a.keys(), await b.keys()]).toEqual([[], ["d/e/g", "d/f", "new", "top"]]);
  await expect(act("drain", { source: "b" })).rejects.toThrow(/too few writable sources/);
});

test("with two copies, a read fails over and a lost copy is restored", async () => {
  const [a, b] = [await source("a", { old: "O" }), await source("b")];
  const { fs, sync, act, settle } = await mount([a, b], { copies: 2, cacheSeconds: 3600 });
  const data = bytes(UPLOADED);
  await fs.mkdir("/m/d");
  await fs.writeFile("/m/d/f", data);
  await sync();
  await settle();
  expect([await a.keys(), await b.keys()]).toEqual(Array(2).fill(["d/f", "old"]));

  await a.delete("d/f");
  expectBytes(await fs.readFile("/m/d/f"), data);
  await act("refresh");
  await settle();
  expectBytes(await a.bytes("d/f"), data);
});

test("a source that is down is an error where it matters, never an empty folder", async () => {
  const a = await source("a", { "d/f": "F" });
  const { fs, text, status } = await mount([a, await sourceThatIsDown()], {}, { retryMs: 100 });
  expect(await text("/m/d/f")).toBe("F");
  await expect(fs.readdir("/m/d")).rejects.toThrow(/EIO.*source "down" failed: it answered 503/);
  expect(await codeOf(fs.stat("/m/d/missing"))).toBe("EIO");
  expect((await status()).sources).toMatchObject([{ name: "a" }, { error: "it answered 503" }]);
});

test("a file of a read-only source cannot change, though new ones go beside it", async () => {
  const [a, b] = [await source("a", { "d/f": "F" }, { readOnly: true }), await source("b")];
  const { fs, sync } = await mount([a, b]);
  await expect(fs.appendFile("/m/d/f", "+")).rejects.toThrow(/EROFS.*read-only source "a"/);
  expect(await codeOf(fs.rm("/m/d", { recursive: true }))).toBe("EROFS");
  await fs.writeFile("/m/d/g", "G");
  await sync();
  expect([await a.contents(), await b.contents()]).toEqual([{ "d/f": "F" }, { "d/g": "G" }]);
});
