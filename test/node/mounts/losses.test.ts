/** Ways in which a mount could destroy a file, or lose or hide a write that it has acknowledged. */
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { sessionFor } from "../../../client-sdk/session/connect.ts";
import { SECRET } from "../../support/admin.ts";
import { bytes, codeOf, expectBytes, KiB, MiB, times } from "../../support/data.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, S3_SECRET, throughBinding, throughS3, useMounts } from "./support.ts";

const server = useServer({ buckets: ["FILES"], vars: S3_SECRET });
const s3 = useServer({ buckets: ["FILES"] });
const mount = useMounts(server);

describe.each([
  ["an R2 binding", 1, () => newSource(server, "files", throughBinding())],
  ["S3", 8, () => newSource(s3, "files", throughS3(s3.s3Endpoint))],
])("%s, in a volume of %i shards", (_, shards, makeSource) => {
  async function begin(objects = {}, settings = {}) {
    const source = await makeSource();
    await source.fill(objects);
    return { source, ...(await mount([source], settings, { shards })) };
  }

  test("a recursive remove that is refused removes nothing", async () => {
    const objects = { "d/a": "A", "d/e/b": "B", f: "F" };
    const { fs, source, sync } = await begin(objects);
    const refusals = { "/m/d/.": "EINVAL", "/m/d/e/..": "EINVAL", "/m/f/": "ENOTDIR" };
    for (const [path, code] of Object.entries(refusals)) {
      expect(await codeOf(fs.rm(path, { recursive: true })), path).toBe(code);
    }
    await sync();
    expect(await source.contents()).toEqual(objects);
  });

  test("a write that meets a transaction is written back", async () => {
    const { fs, volume, source, sync, text } = await begin({ f: "old" });
    await using other = server.connect({ volume });
    let write: Promise<void>;
    const transaction = other.transaction(async (tx) => {
      await tx.writeFile("/m/f", "in a transaction").finally(async () => {
        write = fs.writeFile("/m/f", "new");
        // The call arrives while the transaction would hold the file's write lock.
        await Promise.race([write, sleep(300)]);
      });
    });
    expect(await codeOf(transaction)).toBe("ENOTSUP");
    await write;
    await sync();
    expect([await source.contents(), await text("/m/f")]).toEqual([{ f: "new" }, "new"]);
  });

  test.for(["e", "d/e"])("the empty object %s goes with the directory of its name", async (key) => {
    const { fs, source, sync } = await begin({ [key]: "", [`${key}/f`]: "F" });
    await fs.rm(`/m/${key[0]}`, { recursive: true });
    await sync();
    expect([await source.contents(), await fs.readdir("/m")]).toEqual([{}, []]);
  });

  test.for([
    ["e", ""],
    ["e", "hidden"],
    ["d/e", ""],
    ["d/e", "hidden"],
  ])("a file can take the name %s of a directory that hid %j", async ([key, hidden]) => {
    const { fs, source, sync, text } = await begin({ [key]: hidden, [`${key}/f`]: "F" });
    await fs.rm(`/m/${key[0]}`, { recursive: true });
    if (key !== "e") await fs.mkdir("/m/d");
    await fs.writeFile(`/m/${key}`, "mine");
    expect(await sync()).toMatchObject({ dirty: 0, conflicts: [] });
    expect([await source.contents(), await text(`/m/${key}`)]).toEqual([{ [key]: "mine" }, "mine"]);
  });

  test("a file that a removed directory hid is kept, and shows at once", async () => {
    const { fs, source, sync, text } = await begin({ e: "hidden", "e/f": "F" });
    await fs.rm("/m/e", { recursive: true });
    expect(await codeOf(fs.writeFile("/m/e", "mine", { flag: "wx" }))).toBe("EEXIST");
    expect(await text("/m/e")).toBe("hidden");
    await sync();
    expect(await source.contents()).toEqual({ e: "hidden" });
  });

  test("a file that a directory would hide gets another name, and that is reported", async () => {
    const { fs, source, sync, text } = await begin({ "d/": "a marker with bytes", "d/f": "F" });
    await fs.rm("/m/d", { recursive: true });
    await fs.writeFile("/m/d", "one");
    await fs.writeFile("/m/new", "two");
    await source.put("new/theirs", "T");
    await fs.readdir("/m");
    const { conflicts } = await sync();
    expect(conflicts.map(({ path }) => path).sort()).toEqual(["/m/d", "/m/new"]);
    const beside = (await fs.readdir("/m")).filter((name) => name.includes("(conflict"));
    expect(await Promise.all(beside.map((name) => text(`/m/${name}`)))).toEqual(["one", "two"]);
  });

  test("an outsider's upload of the same bytes outlasts a delete that came before", async () => {
    const { fs, source, sync, text } = await begin({ theirs: "same" });
    await fs.writeFile("/m/ours", "same");
    await sync();
    await Promise.all([fs.unlink("/m/theirs"), fs.unlink("/m/ours")]);
    // S3 tells times in whole seconds.
    await sleep(1100);
    await source.fill({ theirs: "same", ours: "same" });
    await sync();
    expect(await source.contents()).toEqual({ theirs: "same", ours: "same" });
    expect(await text("/m/ours")).toBe("same");
    await Promise.all([fs.unlink("/m/theirs"), fs.unlink("/m/ours")]);
    await sync();
    expect(await source.contents()).toEqual({});
  });

  test.for(["copy", "original"])(
    "a file that is moved between two views of its object survives, with the %s written back first",
    async (first) => {
      const { source, ...all } = await begin();
      await source.put("2026/f", "only copy", { customMetadata: { owner: "ann" } });
      const prefix = `${source.settings.prefix}2026/`;
      const year = await mount([{ settings: { ...source.settings, prefix } }], {}, { shards });
      await year.fs.writeFile("/m/f", await all.fs.readFile("/m/2026/f"));
      await all.fs.unlink("/m/2026/f");
      for (const { sync } of first === "copy" ? [year, all] : [all, year]) await sync();
      expect(await source.contents()).toEqual({ "2026/f": "only copy" });
      if (first === "copy") expect((await source.head("2026/f")).customMetadata.owner).toBe("ann");
    },
  );

  describe("an object's metadata", () => {
    const httpMetadata = {
      contentType: "application/json",
      // The local S3 server would compress a gzip-encoded object once more.
      contentEncoding: shards === 1 ? "gzip" : "compress",
      cacheControl: "max-age=60",
    };
    const metadata = { httpMetadata, customMetadata: { owner: "ann", md5chksum: "x" } };

    test.for([0, 100, 8 * MiB + 1])("follows a file of %i bytes through renames", async (size) => {
      const { fs, source, sync } = await begin();
      const data = size === 100 ? gzipSync(bytes(size)) : bytes(size);
      await source.put("a.gz", data, metadata);
      await fs.rename("/m/a.gz", "/m/b");
      await fs.writeFile("/m/a.gz", "another file");
      await fs.rename("/m/b", "/m/c.gz");
      await sync();
      const [moved, other] = [await source.head("c.gz"), await source.head("a.gz")];
      expect([moved.httpMetadata, moved.customMetadata]).toEqual(Object.values(metadata));
      expect([other.httpMetadata.contentEncoding, other.customMetadata]).toEqual([undefined, {}]);
      expectBytes(await fs.readFile("/m/c.gz"), data);
    });

    test.for([
      ["fs.move", "/n/d", "d/a.gz"],
      ["fs.move", "/n/taken.gz", "taken.gz"],
      ["MOVE", "/n/d", "d/a.gz"],
      ["MOVE", "/n/taken.gz", "taken.gz"],
    ])("follows its file to another mount, by %s to %s", async ([way, to, key]) => {
      const { fs, source, sync, volume } = await begin();
      const other = await makeSource();
      await other.fill({ "taken.gz": "old" });
      await server.json("PUT", `/v1/volumes/${volume}/mounts/n`, { sources: [other.settings] });
      const data = gzipSync(bytes(100 * KiB));
      await source.put("d/a.gz", data, metadata);
      const from = to === "/n/d" ? "/m/d" : "/m/d/a.gz";
      if (way === "fs.move") {
        await fs.move(from, to);
      } else {
        const headers = { Destination: `/dav/${volume}${to}` };
        expect((await server.request("MOVE", `/dav/${volume}${from}`, { headers })).ok).toBe(true);
      }
      await sync();
      const moved = await other.head(key);
      expect([moved.httpMetadata, moved.customMetadata]).toEqual(Object.values(metadata));
      expectBytes(await fs.readFile(`/n/${key}`), data);
      expect(await source.keys()).toEqual([]);
    });

    test("goes along from a file that is yet to be written back, but for what an edit made untrue", async () => {
      const { fs, source, volume } = await begin();
      const other = await makeSource();
      await server.json("PUT", `/v1/volumes/${volume}/mounts/n`, { sources: [other.settings] });
      await source.put("a.gz", gzipSync("one"), metadata);
      await fs.rename("/m/a.gz", "/m/b.gz");
      await fs.appendFile("/m/b.gz", gzipSync("two"));
      await fs.move("/m/b.gz", "/n/c.gz");
      const moved = await other.head("c.gz");
      expect([moved.httpMetadata, moved.customMetadata]).toEqual([httpMetadata, { owner: "ann" }]);
    });

    test.for([
      { "x-amz-acl": "public-read" },
      { expires: "a\r\nb: c" },
      { expires: "x".repeat(MiB) },
    ])("is refused from a client that sends what no object carries (%#)", async (fields) => {
      const { fs, volume } = await begin();
      const session = sessionFor(undefined, { url: server.url, token: SECRET, volume });
      const metadata = { name: "f", fields };
      const args = { create: "only", position: "replace", mode: 0o644, metadata } as const;
      expect(await codeOf(session.router.call("write", "/m/f", args))).toBe("EINVAL");
      await session.close();
      expect(await fs.readdir("/m")).toEqual([]);
    });

    test("stays through an edit, but for what describes the old bytes", async () => {
      const { fs, source, sync } = await begin();
      await source.put("log.gz", gzipSync("one"), metadata);
      await fs.appendFile("/m/log.gz", gzipSync("two"));
      await sync();
      const edited = await source.head("log.gz");
      expect(edited.httpMetadata).toEqual(httpMetadata);
      expect(edited.customMetadata).toEqual({ owner: "ann" });
    });

    test("has the type of its new name, if it had that of its old one", async () => {
      const { fs, source, sync } = await begin();
      await fs.writeFile("/m/page.tmp", "<p>");
      await sync();
      await fs.rename("/m/page.tmp", "/m/page.html");
      await sync();
      expect((await source.head("page.html")).httpMetadata.contentType).toMatch(/^text\/html/);
    });
  });

  test("an unmount that a live file holds up does not break that file", async () => {
    const { fs, source, sync, unmount } = await begin();
    const writer = fs.writeStream("/m/log", { live: true }).getWriter();
    await writer.write("first ");
    await expect.poll(() => codeOf(fs.stat("/m/log"))).toBe("ok");
    let status = 0;
    const unmounting = unmount().then((response) => (status = response.status));
    let lines = 0;
    for (; !status; lines++) await writer.write("+").then(() => sleep(1));
    await Promise.all([unmounting, writer.close()]);
    await sync();
    expect(status).toBe(502);
    expect(await source.contents()).toEqual({ log: `first ${times(lines, () => "+").join("")}` });
  });
});
