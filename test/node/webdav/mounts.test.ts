/** COPY and MOVE in and around mounts, and the requests that have to change nothing. */
import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { bytes, expectBytes, KiB, times, UPLOADED } from "../../support/data.ts";
import { chunked, davOf, lockinfo, parseXml, set, textsOf, update } from "../../support/dav.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, S3_SECRET, throughBinding, throughS3 } from "../mounts/support.ts";
import { mount } from "./support.ts";

const server = useServer({ buckets: ["FILES"], vars: S3_SECRET });
const TREE = { a: "A", "sub/b": "B", "sub/deep/c": "C", "folder/x": "X", file: "F" };
const OLD = { a: "old", "sub/extra": "old", "extra/y": "old", folder: "old", "file/z": "old" };

const below = (folder: string, files: object) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [`${folder}/${path}`, text]));

async function begin(shards: number) {
  const dav = await mount(server, shards);
  const { fs, volume } = dav;
  const route = (point: string) => `/v1/volumes/${volume}/mounts${point}`;
  const attach = (point: string, sources: object[], more = {}) =>
    server.json("PUT", route(point), { writeBackSeconds: 3600, sources, ...more });
  const entriesIn = async (top: string) =>
    (await fs.readdir(top, { recursive: true, withFileTypes: true })).map((entry) => ({
      path: `${entry.parentPath}/${entry.name}`.replace("//", "/"),
      isFile: entry.isFile(),
    }));
  return {
    ...dav,
    attach,
    sync: (point: string) => server.json("POST", route(point), { action: "sync" }),
    async bucketAt(point: string, objects = {}, more = {}, through = throughBinding()) {
      const source = await newSource(server, "files", through);
      await source.fill(objects);
      await attach(point, [source.settings], more);
      return source;
    },
    async plant(folder: string, files: object) {
      for (const [path, text] of Object.entries(below(folder, files))) {
        await fs.mkdir(path.replace(/[^/]*$/, ""), { recursive: true });
        await fs.writeFile(path, text);
      }
    },
    async filesIn(top: string) {
      const files = (await entriesIn(top)).filter(({ isFile }) => isFile);
      const read = async ({ path }) => [
        path.slice(top.length + 1),
        await fs.readFile(path, "utf8"),
      ];
      return Object.fromEntries(await Promise.all(files.map(read)));
    },
    /** Every name in the volume, with the version of each file. */
    async snapshot() {
      const describe = async ({ path, isFile }) =>
        isFile ? `${path} ${(await fs.stat(path)).etag}` : path;
      return (await Promise.all((await entriesIn("/")).map(describe))).sort();
    },
  };
}

/** The test's own S3 server, behind a hook that sees each PUT first and may give it a status. */
async function hookedS3(onPut: () => unknown) {
  const { port, pathname } = new URL(server.s3Endpoint);
  const front = createServer(async (request, response) => {
    const { method, url: path, headers } = request;
    const status = method === "PUT" && (await onPut());
    if (status) return request.resume().on("end", () => response.writeHead(status).end());
    const relay = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    request.pipe(forward({ host: "127.0.0.1", port, method, path, headers, agent: false }, relay));
  }).listen(0, "127.0.0.1");
  await once(front, "listening");
  onTestFinished(() => void front.close().closeAllConnections());
  return throughS3(`http://127.0.0.1:${front.address().port}${pathname}`);
}

describe("with a mount", () => {
  test.each([
    ["MOVE", "/m/d", "/m/e", 1],
    ["MOVE", "/m/d", "/e", 8],
    ["MOVE", "/d", "/m/e", 1],
    ["MOVE", "/d", "/m/e", 8],
    ["MOVE", "/m/d", "/n/e", 1],
    ["COPY", "/d", "/m/e", 8],
  ])(
    "%s takes the folder %s to %s, new or not, on %i shards",
    async (method, from, destination, shards) => {
      const { fs, want, to, patch, props, bucketAt, plant, filesIn, sync, volume } =
        await begin(shards);
      const isMounted = from.startsWith("/m");
      const buckets = { m: await bucketAt("/m", isMounted ? below("d", TREE) : {}) };
      if (destination.startsWith("/n")) buckets.n = await bucketAt("/n");
      if (!isMounted) await plant(from, TREE);

      for (const status of [201, 204]) {
        await fs.mkdir(`${from}/empty`);
        for (const path of ["", "/sub/b"]) await patch(from + path, set("<x:p>kept</x:p>"));
        await want(status, method, from, to(destination));
        expect(await filesIn(destination)).toEqual(TREE);
        expect(await fs.readdir(destination)).toEqual(["a", "empty", "file", "folder", "sub"]);
        for (const path of ["", "/sub/b"]) {
          const { p, old } = (await props(destination + path)).values;
          expect([p, old]).toEqual(["kept", undefined]);
        }
        expect(await fs.listxattr(destination)).toHaveLength(1);
        await want(method === "MOVE" ? 404 : 200, "HEAD", from);
        for (const [name, bucket] of Object.entries(buckets)) {
          await sync(`/${name}`);
          const gained = destination.startsWith(`/${name}`) ? below("e", TREE) : {};
          expect(await bucket.contents()).toEqual(gained);
        }
        expect((await fs.readdir("/", { recursive: true })).join()).not.toContain(".durafs");
        if (status === 204) break;

        for (const path of [from, destination]) await fs.rm(path, { recursive: true, force: true });
        await plant(from, TREE);
        await plant(destination, OLD);
        await patch(destination, set("<x:old/>"));
      }
      expect(await server.fsck(volume)).toEqual([]);
    },
  );

  test("a MOVE out of a read-only mount does not overwrite its destination", async () => {
    const { fs, want, to, read, bucketAt } = await begin(1);
    await bucketAt("/m", { f: "theirs" }, { readOnly: true });
    await fs.writeFile("/kept", "mine");
    await want(403, "MOVE", "/m/f", to("/kept"));
    expect(await read("/kept")).toBe("mine");
  });

  test("a MOVE inside a mount that fails half way puts its files back", async () => {
    const { want, to, bucketAt, sync } = await begin(1);
    const objects = below("d", { ...TREE, [times(4, () => "z".repeat(240)).join("/")]: "Z" });
    const bucket = await bucketAt("/m", { ...objects, [`${"e".repeat(99)}/a`]: "old" });
    const before = await bucket.contents();
    for (const name of ["e", "f"]) await want(414, "MOVE", "/m/d", to(`/m/${name.repeat(99)}`));
    await sync("/m");
    expect(await bucket.contents()).toEqual(before);
  });

  test("a file and a folder replace each other in a mount, also through a symlink", async () => {
    const { fs, want, to, bucketAt, plant, sync } = await begin(8);
    const bucket = await bucketAt("/m", { "d/old": "old", "e/old": "old", f: "F", g: "old" });
    await fs.symlink("/m", "/link");
    await plant("/tree", { leaf: "L" });
    const contents = bytes(UPLOADED);
    await fs.writeFile("/big", contents);
    await want(204, "MOVE", "/link/f", to("/m/d"));
    await want(204, "COPY", "/big", to("/link/e"));
    await want(204, "MOVE", "/tree", to("/link/g"));
    await sync("/m");
    expect(await bucket.contents()).toMatchObject({ d: "F", "g/leaf": "L" });
    expect(await bucket.keys()).toEqual(["d", "e", "g/leaf"]);
    expectBytes(await bucket.bytes("e"), contents);
  });

  test.each([
    ["/all/2026/d/a", "/year/d/a", below("d", TREE)],
    ["/all/2026/d", "/year/d", below("d", TREE)],
    ["/year/d", "/all/2026/d/sub", below("d/sub", TREE)],
    ["/year/d/sub", "/all/2026/d", { "d/b": "B", "d/deep/c": "C" }],
    ["/year/d/a", "/all/2026/d", { d: "A" }],
  ])("MOVE %s to %s, where two mounts show one bucket, loses no file", async (from, path, left) => {
    const { want, to, bucketAt, attach, sync } = await begin(8);
    const bucket = await bucketAt("/all", below("2026/d", TREE));
    await attach("/year", [{ ...bucket.settings, prefix: `${bucket.settings.prefix}2026/` }]);
    await want(204, "MOVE", from, to(path));
    // The removal comes last, when it could delete the copy.
    for (const end of [path, from]) await sync(end.slice(0, end.indexOf("/", 1)));
    expect(await bucket.contents()).toEqual(below("2026", left));
  });
});

describe.each([1, 8])("on %i shards", (shards) => {
  test("a request that is refused leaves both sides as they were", async () => {
    const { fs, want, to, lock, volume, attach, bucketAt, plant, snapshot } = await begin(shards);
    const inBucket = { f: "F", "d/g": "G", "held/a": "A", "held/deep/locked": "L", "e/old": "O" };
    await bucketAt("/m", inBucket);
    await bucketAt("/ro", inBucket, { readOnly: true });
    await bucketAt("/parent/m", inBucket);
    const [upper, lower] = await Promise.all(
      ["upper", "lower"].map((name) => newSource(server, name, throughBinding())),
    );
    await Promise.all([upper.fill({ "d/a": "A" }), lower.fill({ "d/z/stuck": "S" })]);
    await attach("/union", [upper.settings, { ...lower.settings, readOnly: true }]);
    await plant("", { kept: "K", "dir/kept": "K", "held/deep/locked": "L", "links/a": "A" });
    await plant("/long", { a: "A", [`${times(5, () => "n".repeat(250)).join("/")}`]: "Z" });
    await fs.symlink("a", "/links/z");
    await fs.symlink("/ro", "/to-ro");
    for (const path of ["/held/deep/locked", "/m/held/deep/locked"]) await lock(path);
    const underLock = [];
    for (const folder of ["/theirs", "/m/theirs"]) {
      await fs.mkdir(folder);
      const If = `(${await lock(folder)})`;
      underLock.push([423, "LOCK", `${folder}/new`, { If }, "no-conflicting-lock", lockinfo()]);
    }
    const before = await snapshot();

    const onto = (destinations: string[], status: number, method, from: string, cause: string) =>
      destinations.map((path) => [status, method, from, to(path), cause]);
    const [OUTSIDE, INSIDE] = [
      ["/kept", "/dir", "/new"],
      ["/m/f", "/m/e", "/m/new"],
    ];
    const ANY = [...OUTSIDE, ...INSIDE];
    for (const [status, method, path, headers, cause, body] of [
      ...onto(ANY, 403, "MOVE", "/ro/f", "read-only"),
      ...onto(ANY, 403, "MOVE", "/to-ro/d", "read-only"),
      ...onto(ANY, 403, "MOVE", "/union/d", "read-only source"),
      ...onto(ANY, 423, "MOVE", "/m/held", "locked"),
      ...onto(ANY, 423, "MOVE", "/m/held/deep/locked", "locked"),
      ...onto(INSIDE, 423, "MOVE", "/held", "locked"),
      ...onto(ANY, 423, "MOVE", "/parent", "mount point"),
      ...onto(ANY, 423, "MOVE", "/parent/m", "mount point"),
      ...onto(INSIDE, 403, "MOVE", "/links/z", "symlink"),
      ...["COPY", "MOVE"].flatMap((method) => [
        ...onto(INSIDE, 403, method, "/links", "symlink"),
        ...onto(INSIDE, 414, method, "/long", "key"),
        ...["/dir", "/kept", "/m/d"].flatMap((from) => [
          ...onto(["/ro/f", "/to-ro/d", "/ro/new", "/union/d"], 403, method, from, "read-only"),
          ...onto(["/held", "/m/held", "/m/held/deep/locked"], 423, method, from, "locked"),
          ...onto(["/parent", "/parent/m"], 423, method, from, "mount point"),
          [412, method, from, to("/m/e", { Overwrite: "F" }), "Overwrite"],
          [412, method, from, to("/m/e", { "If-Match": '"stale"' }), "If-Match"],
          [409, method, from, to("/m/missing/new"), "parent"],
          [502, method, from, { Destination: "/dav/default/new" }, "not below"],
        ]),
      ]),
      [403, "DELETE", "/union/d", {}, "read-only source"],
      [423, "DELETE", "/m/held", {}, "locked"],
      [423, "DELETE", "/parent", {}, "mount point"],
      [423, "LOCK", "/parent", {}, "mount point", lockinfo()],
      ...underLock,
      [403, "LOCK", "/ro/new", {}, "read-only", lockinfo()],
      [412, "LOCK", "/m/new", { "If-Match": "*" }, "If-Match", lockinfo()],
      [403, "PROPPATCH", "/ro/f", {}, "read-only", update(set("<x:p/>"))],
      ...["/kept", "/m/f", "/m/new"].flatMap((path) => [
        [400, "PUT", path, { "OC-Checksum": "SHA1:00" }, "OC-Checksum", bytes(UPLOADED)],
        [400, "PUT", path, { "X-Expected-Entity-Length": "9" }, "had 3", chunked("cut")],
      ]),
    ]) {
      expect((await want(status, method, path, headers, body)).text).toContain(cause);
    }

    const { token } = await server.createToken(volume, { prefix: "/m/d" });
    const scoped = davOf(server.request, volume, { Authorization: `Bearer ${token}` });
    for (const method of ["COPY", "MOVE"]) {
      await scoped.want(403, method, "/m/d", to("/dir"));
      await scoped.want(403, method, "/kept", to("/m/d/g"));
    }
    const tooLong = `/v1/volumes/${volume}/files/m/${times(5, () => "n".repeat(250)).join("/")}/`;
    expect((await server.request("PUT", tooLong)).status).toBe(414);
    expect(await snapshot()).toEqual(before);
  });

  test("a copy that runs out of quota, or is too large, leaves nothing", async () => {
    const { fs, want, to, volume, bucketAt, plant, snapshot } = await begin(shards);
    await bucketAt("/m", { "d/a": "A", "d/z": "z".repeat(30 * KiB) });
    await plant("", { "dir/kept": "K", "huge/a": "A" });
    await fs.truncate("/huge/a", 2 ** 32 + 1);
    expect((await want(403, "MOVE", "/huge", to("/m/d"))).text).toContain("in parts");
    await fs.rm("/huge", { recursive: true });
    await server.json("PATCH", `/v1/volumes/${volume}`, { quotaBytes: 20 * KiB });
    const before = await snapshot();
    for (const method of ["COPY", "MOVE"]) {
      for (const path of ["/new", "/dir"]) await want(507, method, "/m/d", to(path));
    }
    expect(await snapshot()).toEqual(before);
  });

  test("the holder of locks on both sides may move a folder into a mount", async () => {
    const { want, to, lock, base, bucketAt, plant, filesIn } = await begin(shards);
    await bucketAt("/m", below("e", OLD));
    await plant("/d", TREE);
    const tagged = async (path: string) => `<${base}${path}> (${await lock(path)})`;
    const If = `${await tagged("/d/sub/b")} ${await tagged("/m/e")}`;
    await want(204, "MOVE", "/d", to("/m/e", { If }));
    expect(await filesIn("/m/e")).toEqual(TREE);
    await want(404, "HEAD", "/d");
  });

  test("a file that is being written live cannot be locked, and its writer finishes", async () => {
    const { fs, want, read } = await begin(shards);
    await fs.mkdir("/d");
    const writer = fs.writeStream("/d/log", { live: true }).getWriter();
    await writer.write("one");
    await expect.poll(() => fs.readFile("/d/log", "utf8")).toBe("one");
    const body = parseXml((await want(423, "LOCK", "/d/log", {}, lockinfo())).text);
    expect(textsOf(body, "no-conflicting-lock")).toEqual([expect.stringMatching(/\/d\/log$/)]);
    expect(body.documentElement.textContent).toContain("live");
    await want(200, "LOCK", "/d", {}, lockinfo());
    await writer.write("two");
    await writer.close();
    expect(await read("/d/log")).toBe("onetwo");
  });
});

describe("while a MOVE from one mount to another waits for its bucket", () => {
  async function beginHooked(onPut: (dav) => unknown) {
    const dav = await begin(1);
    let outcome: unknown;
    await dav.bucketAt("/m", below("d", TREE));
    await dav.bucketAt("/n", {}, {}, await hookedS3(() => (outcome ??= onPut(dav))));
    return dav;
  }

  test("a bucket that refuses the copy leaves the original", async () => {
    const { fs, want, to, filesIn } = await beginHooked(() => 403);
    expect((await want(500, "MOVE", "/m/d", to("/n/e"))).text).toContain("not written back");
    expect([await filesIn("/m/d"), await fs.readdir("/n")]).toEqual([TREE, []]);
  });

  test("what is written at the source stays there", async () => {
    const written = { a: "newer", "sub/deep/new": "new" };
    const { want, to, filesIn } = await beginHooked(({ plant }) => plant("/m/d", written));
    await want(201, "MOVE", "/m/d", to("/n/e"));
    expect([await filesIn("/m/d"), await filesIn("/n/e")]).toEqual([written, TREE]);
    await want(204, "MOVE", "/m/d", to("/n/e"));
  });

  test("a file that gets locked is named, and a repeat deletes nothing that has moved", async () => {
    const { want, to, base, filesIn } = await beginHooked(async ({ lock }) => {
      await lock("/m/d/sub/b", { Timeout: "Second-600" });
    });
    const body = parseXml((await want(207, "MOVE", "/m/d", to("/n/e"))).text);
    expect(textsOf(body, "href")).toContain(`${base}/m/d/sub/b`);
    expect(new Set(textsOf(body, "status"))).toEqual(new Set(["HTTP/1.1 423 Locked"]));
    const [token] = textsOf(
      parseXml((await want(207, "PROPFIND", "/m/d/sub/b")).text),
      "locktoken",
    );
    await want(204, "UNLOCK", "/m/d/sub/b", { "Lock-Token": token });
    expect((await want(409, "MOVE", "/m/d", to("/n/e"))).text).toContain("earlier MOVE");
    expect([await filesIn("/m/d"), await filesIn("/n/e")]).toEqual([{ "sub/b": "B" }, TREE]);
  });
});
