import { describe, expect, test } from "vitest";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { bytes, codeOf, expectBytes, UPLOADED } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, throughBinding, useMounts } from "./support.ts";

const server = useServer({ buckets: ["FILES"] });
const mount = useMounts(server);
const FILES = { sources: [throughBinding()] };

describe.each([1, 8])("%i shards", (shards) => {
  async function begin(settings = {}, client = {}) {
    const source = await newSource(server, "files", throughBinding());
    await source.fill({ f: "F", "d/g": "G" });
    const mounted = await mount([source], settings, { shards, ...client });
    const put = async (path: string, body: object) => {
      const route = `/v1/volumes/${mounted.volume}/mounts${path}`;
      const response = await server.request("PUT", route, { body: JSON.stringify(body) });
      return `${response.status} ${await response.text()}`;
    };
    return { source, put, ...mounted };
  }

  test("what a bucket cannot do is refused, and changes nothing", async () => {
    const { fs, source, sync } = await begin();
    await fs.mkdir("/out");
    await fs.writeFile("/file", "");
    const refusals = {
      EXDEV: [
        () => fs.rename("/m/d", "/m/e"),
        () => fs.rename("/m/d", "/e"),
        () => fs.rename("/out", "/m/out"),
        () => fs.rename("/m/f", "/out/f"),
        () => fs.rename("/file", "/m/file"),
      ],
      EBUSY: [() => fs.rmdir("/m"), () => fs.rm("/m", { recursive: true })],
      ENOTSUP: [
        () => fs.symlink("f", "/m/link"),
        () => fs.transaction((tx) => tx.writeFile("/m/f", "")),
        () => fs.setxattr("/m/d", "user.durafs.ephemeral", "60"),
      ],
      ENOTEMPTY: [() => fs.rmdir("/m/d")],
      EEXIST: [() => fs.mkdir("/m/d"), () => fs.writeFile("/m/d/g", "", { flag: "wx" })],
      EFBIG: [() => fs.truncate("/m/f", LIMITS.mountedFileBytes + 1)],
    };
    for (const [code, calls] of Object.entries(refusals)) {
      for (const call of calls) expect(await codeOf(call()), String(call)).toBe(code);
    }
    await sync();
    expect(await source.contents()).toEqual({ f: "F", "d/g": "G" });
  });

  test("a key longer than a bucket takes is refused", async () => {
    const { fs } = await begin();
    const deep = `/m${`/${"n".repeat(240)}`.repeat(4)}`;
    await fs.mkdir(deep, { recursive: true });
    expect(await codeOf(fs.writeFile(`${deep}/${"n".repeat(240)}`, ""))).toBe("ENAMETOOLONG");
  });

  test("a read-only mount takes no change", async () => {
    const { fs, text } = await begin({ readOnly: true });
    const calls = [fs.writeFile("/m/new", ""), fs.unlink("/m/f"), fs.mkdir("/m/e")];
    expect(await Promise.all(calls.map(codeOf))).toEqual(["EROFS", "EROFS", "EROFS"]);
    expect(await text("/m/f")).toBe("F");
  });

  test("copies and symlinks cross the boundary", async () => {
    const { fs, source, sync, text } = await begin();
    const data = bytes(UPLOADED);
    await source.put("d/big", data);
    await fs.cp("/m/d", "/copy", { recursive: true });
    await fs.cp("/copy", "/m/back", { recursive: true });
    await fs.symlink("/m/d", "/link");
    expect(await text("/link/g")).toBe("G");
    await fs.rm("/m/d", { recursive: true });
    await sync();
    expectBytes(await fs.readFile("/copy/big"), data);
    expectBytes(await source.bytes("back/big"), data);
  });

  test("WebDAV and the files route see it, within a token's prefix", async () => {
    const { volume } = await begin();
    const { token } = await server.createToken(volume, { prefix: "/m/d" });
    const ask = (method: string, path: string, { headers = {}, ...init } = {}) =>
      server.request(method, path, {
        headers: { Authorization: `Bearer ${token}`, ...headers },
        ...init,
      });
    const [dav, files] = [`/dav/${volume}/m`, `/v1/volumes/${volume}/files/m`];
    expect((await ask("PUT", `${dav}/d/new`, { body: "N" })).status).toBe(201);
    const listing = await ask("PROPFIND", `${dav}/d/`, { headers: { Depth: "1" } });
    expect(await listing.text()).toMatch(/\/m\/d\/g<[\s\S]*\/m\/d\/new</);
    expect(await (await ask("GET", `${files}/d/g`)).text()).toBe("G");
    expect((await ask("GET", `${files}/f`)).status).toBe(403);
  });

  test("WebDAV moves files and folders in it, and across its edge", async () => {
    const { fs, volume, source, sync, text } = await begin();
    const move = async (from: string, to: string) => {
      const headers = { Destination: `/dav/${volume}${to}` };
      return (await server.request("MOVE", `/dav/${volume}${from}`, { headers })).status;
    };
    await fs.writeFile("/outside", "O");
    await fs.mkdir("/m/untitled");
    expect(await move("/m/untitled", "/m/named")).toBe(201);
    expect(await move("/m/d/g", "/m/named/g")).toBe(201);
    expect(await move("/m/f", "/f")).toBe(201);
    expect(await move("/outside", "/m/named/g")).toBe(204);
    expect(await move("/m/named", "/m/again")).toBe(201);
    await sync();
    expect(await source.contents()).toEqual({ "again/g": "O" });
    expect(await fs.readdir("/", { recursive: true })).toHaveLength(5);
    expect(await text("/f")).toBe("F");
  });

  test("a lock below a directory refuses its removal before any file is gone", async () => {
    const { fs, volume } = await begin();
    await fs.writeFile("/m/d/a", "A");
    const body = `<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>`;
    expect((await server.request("LOCK", `/dav/${volume}/m/d/g`, { body })).status).toBe(200);
    expect(await codeOf(fs.rm("/m/d", { recursive: true }))).toBe("EBUSY");
    expect(await fs.readdir("/m/d")).toEqual(["a", "g"]);
  });

  test("a coherent cache sees a mount come and go, and a watch sees its changes", async () => {
    const { fs, source, configure, unmount, text } = await begin({}, { cache: "coherent" });
    const watch = fs.watch("/m/d");
    await watch.ready;
    await fs.writeFile("/m/d/new", "N");
    expect((await watch.next()).value).toMatchObject({ eventType: "rename", filename: "new" });
    await watch.return();
    expect((await unmount()).status).toBe(204);
    expect(await fs.readdir("/m")).toEqual([]);
    expect(await codeOf(fs.stat("/m/d/new"))).toBe("ENOENT");
    await configure([source]);
    expect(await fs.readdir("/m")).toEqual(["d", "f"]);
    expect(await text("/m/d/new")).toBe("N");
  });

  test("a forced unmount drops what was not written back", async () => {
    const { fs, source, unmount } = await begin();
    await fs.writeFile("/m/f", bytes(UPLOADED));
    expect((await unmount("?force")).status).toBe(204);
    expect(await source.contents()).toEqual({ f: "F", "d/g": "G" });
    expect((await unmount()).status).toBe(404);
  });

  test("a mount needs an empty directory of its own, and sources that exist", async () => {
    const { fs, put, volume } = await begin();
    await fs.mkdir("/full/x", { recursive: true });
    const one = (source: object) => ({ sources: [{ type: "r2", ...source }] });
    const s3 = { type: "s3", endpoint: "http://127.0.0.1:9", bucket: "b" };
    expect(await put("/full", FILES)).toMatch(/^409.*ENOTEMPTY/);
    expect(await put("/m/d", FILES)).toMatch(/EBUSY.*above or below/);
    expect(await put("/", FILES)).toMatch(/^400.*below the root/);
    expect(await put("/n", { ...FILES, readonly: true })).toMatch(/^400.*readonly/);
    expect(await put("/n", one({ binding: "NONE" }))).toMatch(/^400.*no R2 binding named NONE/);
    expect(await put("/n", one({ binding: "DURAFS_SHARD" }))).toMatch(/^400.*no R2 binding/);
    expect(await put("/n", one({ binding: "DURAFS_BUCKET" }))).toMatch(/^400.*own chunks/);
    expect(await put("/n", one({ ...s3, credentials: "DURAFS_SECRET" }))).toMatch(/^400.*secret/);

    expect(await put("/a/b/n", FILES)).toMatch(/^201/);
    expect(await codeOf(fs.rename("/a", "/z"))).toBe("EBUSY");
    expect(await codeOf(fs.rm("/a", { recursive: true }))).toBe("EBUSY");
    const { mounts } = await server.json("GET", `/v1/volumes/${volume}/mounts`);
    expect(mounts.map(({ path }) => path)).toEqual(["/m", "/a/b/n"]);
  });
});
