import { once } from "node:events";
import { createServer } from "node:http";
import { Bash } from "just-bash";
import { describe, expect, onTestFinished, test } from "vitest";
import { VolumeFs } from "../../client-sdk/adapters/just-bash.ts";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { EPHEMERAL_XATTR } from "../../client-sdk/public.ts";
import { sessionFor } from "../../client-sdk/session/connect.ts";
import { UnknownOperation } from "../../protocol/wire/signals.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, MiB } from "../support/data.ts";
import { furnish } from "../support/mounted-volume.ts";
import { plant, survey } from "../support/planting.ts";
import { useServer } from "../support/use-server.ts";
import { newSource, throughBinding } from "./mounts/support.ts";

const server = useServer({ buckets: ["FILES"] });

const TREE = { a: "a", "sub/deep/b": "b", "sub/zero": "", empty: null };
const below = (top: string, tree: object) =>
  Object.fromEntries(Object.entries(tree).map(([name, value]) => [`${top}/${name}`, value]));

/** `before` hears of each call that the client makes by path, and may hold it up or fail it. */
async function newVolume(shards = 1) {
  const volume = await server.createVolume(shards);
  const session = sessionFor(undefined, { url: server.url, token: SECRET, volume });
  const [fs, other] = [new FileSystem(session), server.connect({ volume })];
  const hooks = { before: async (_op, _at) => {} };
  const call = session.router.call.bind(session.router);
  session.router.call = (op, at, ...rest) => hooks.before(op, at).then(() => call(op, at, ...rest));
  onTestFinished(async () => {
    await Promise.all([fs.close(), other.close()]);
    expect(await server.fsck(volume)).toEqual([]);
  });
  return { fs, other, volume, hooks, ...furnish(server, volume) };
}

describe.each([1, 8])("on %i shards", (shards) => {
  test("a tree goes into, within, between and out of mounts, with its attributes", async () => {
    const { fs, mount, writeBack } = await newVolume(shards);
    const [first, second] = [await mount("/m"), await mount("/n")];
    await plant(fs, "/d", TREE);
    const marked = { "": 0o2770, "/a": 0o666, "/sub/deep": 0o700 };
    for (const [name, mode] of Object.entries(marked)) {
      await fs.chown(`/d${name}`, mode, 5);
      await fs.chmod(`/d${name}`, mode);
      await fs.setxattr(`/d${name}`, "user.note", `of ${name}`);
      await fs.utimes(`/d${name}`, 5, 7);
    }
    const objects = { a: "a", "sub/deep/b": "b", "sub/zero": "" };
    for (const [from, to, inFirst, inSecond] of [
      ["/d", "/m/d", below("d", objects), {}],
      ["/m/d", "/m/e", below("e", objects), {}],
      ["/m/e", "/n/f", {}, below("f", objects)],
      ["/n/f", "/g", {}, {}],
    ]) {
      expect(await codeOf(fs.rename(from, to))).toBe("EXDEV");
      await fs.move(from, to);
      expect([await survey(fs, to), await codeOf(fs.stat(from))]).toEqual([TREE, "ENOENT"]);
      for (const [name, wanted] of Object.entries(marked)) {
        const { mode, uid, gid, atimeMs, mtimeMs } = await fs.stat(to + name);
        expect([uid, gid]).toEqual([wanted, 5]);
        const note = await fs.getxattr(to + name, "user.note", "utf8");
        expect([mode & 0o7777, atimeMs, mtimeMs, note]).toEqual([wanted, 5000, 7000, `of ${name}`]);
      }
      await Promise.all([writeBack("/m"), writeBack("/n")]);
      expect([await first.contents(), await second.contents()]).toEqual([inFirst, inSecond]);
    }
  });

  test("a refused move leaves both sides as they were", async () => {
    const { fs, mount, mountSources, lock, setQuota } = await newVolume(shards);
    await mount("/m", { f: "f", "d/a": "a", "locked/a": "a", "locked/z/z": "z", held: "held" });
    await mount("/ro", { f: "read-only", "d/a": "a" }, { readOnly: true });
    await mount("/above/m", { f: "f" });
    const open = await newSource(server, "open", throughBinding());
    const shut = await newSource(server, "shut", { ...throughBinding(), readOnly: true });
    await Promise.all([open.fill({ "d/a": "a" }), shut.fill({ "d/z/z": "z" })]);
    await mountSources("/union", [open.settings, shut.settings]);
    await plant(fs, "/", { old: "old", "linked/a": "a", "linked/z": "-> a", door: "-> m/d" });
    await plant(fs, "/", { "full/x": "x", "long/a": "a", "/m/big/a": "a" });
    await plant(fs, "/long", { [`${"n".repeat(250)}/`.repeat(4) + "n".repeat(250)]: "far" });
    await fs.writeFile("/m/big/z", "z".repeat(5000));
    await Promise.all([lock("/m/locked/z/z"), lock("/m/held"), lock("/full/x"), setQuota(1000)]);
    const before = await survey(fs, "/");

    for (const [from, to, code, options] of [
      ["/ro/f", "/old", "EROFS"],
      ["/ro/d", "/new", "EROFS"],
      ["/old", "/ro/f", "EROFS"],
      ["/m/d", "/ro/new", "EROFS"],
      ["/union/d", "/new", "EROFS"],
      ["/union/d", "/union/new", "EROFS"],
      ["/m/held", "/old", "EBUSY"],
      ["/old", "/m/held", "EBUSY"],
      ["/full/x", "/m/f", "EBUSY"],
      ["/m/locked", "/new", "EBUSY"],
      ["/m/locked", "/m/new", "EBUSY"],
      ["/m", "/new", "EBUSY"],
      ["/above", "/m/new", "EBUSY"],
      ["/m/d/.", "/new", "EBUSY"],
      ["/linked", "/m/new", "ENOTSUP"],
      ["/door", "/m/f", "ENOTSUP"],
      ["/m/d", "/door/inside", "EINVAL"],
      ["/m/d", "/full", "ENOTEMPTY"],
      ["/m/d", "/old", "ENOTDIR"],
      ["/m/f", "/full", "EISDIR"],
      ["/m/f", "/new/", "ENOTDIR"],
      ["/m/f", "/no/where", "ENOENT"],
      ["/m/f", "/old", "EEXIST", { overwrite: false }],
      ["/m/f", "/old", "ABORT_ERR", { signal: AbortSignal.abort() }],
      ["/m/big", "/new", "EDQUOT"],
      ["/m/big/z", "/old", "EDQUOT"],
      ["/long", "/m/new", "ENAMETOOLONG"],
    ]) {
      expect(await codeOf(fs.move(from, to, options)), `${from} to ${to}`).toBe(code);
    }
    expect(await survey(fs, "/")).toEqual(before);
  });
});

test("a file takes the place of a file or a symlink, and a tree that of an empty directory", async () => {
  const { fs, mount } = await newVolume();
  await mount("/m", { f: "f", g: "g", "d/a": "a" });
  await plant(fs, "/", { link: "-> kept", kept: "kept", empty: null });
  await fs.writeFile("/big", bytes(5 * MiB));
  await fs.setxattr("/big", EPHEMERAL_XATTR, "60");
  await fs.setxattr("/m/g", "user.old", "x");
  await fs.move("/m/f", "/link");
  await fs.move("/m/d", "/empty");
  await fs.move("/big", "/m/g");
  expectBytes(await fs.readFile("/m/g"), bytes(5 * MiB));
  expect(await fs.listxattr("/m/g")).toEqual([]);
  await fs.unlink("/m/g");
  expect(await survey(fs, "/")).toEqual({ link: "f", kept: "kept", "empty/a": "a", m: null });
});

test("what is written during a move stays, and is reported", async () => {
  const { fs, other, mount, hooks } = await newVolume();
  await mount("/m", { "d/a": "a", "d/b": "b", "d/sub/c": "c" });
  hooks.before = async (op, at) => {
    if (op !== "unlink" || at !== "/m/d/a") return;
    await plant(other, "/m/d", { a: "changed", "sub/new": "new" });
  };
  await expect(fs.move("/m/d", "/e")).rejects.toThrow(/EPRECONDITION.*"\/m\/d\/a" was not removed/);
  expect(await survey(fs, "/")).toEqual({
    ...{ "m/d/a": "changed", "m/d/sub/new": "new" },
    ...{ "e/a": "a", "e/b": "b", "e/sub/c": "c" },
  });
});

test.each(["/e", "/m/e"])("a move to %s that is aborted is taken back", async (to) => {
  const { fs, mount, hooks } = await newVolume();
  await mount("/m");
  await plant(fs, "/m/d", TREE);
  const stop = new AbortController();
  hooks.before = async (op, at) => void (op === "setattr" && at === `${to}/sub` && stop.abort());
  expect(await codeOf(fs.move("/m/d", to, { signal: stop.signal }))).toBe("ABORT_ERR");
  expect(await survey(fs, "/")).toEqual(below("m/d", TREE));
});

test("a file with a live writer is not copied from under it", async () => {
  const { fs, mount } = await newVolume();
  await mount("/m");
  const writer = fs.writeStream("/log", { live: true }).getWriter();
  await writer.write("one");
  await expect(fs.move("/log", "/m/log")).rejects.toThrow(/EBUSY.*live writer/);
  await writer.close();
  expect(await survey(fs, "/")).toEqual({ log: "one", m: null });
});

test("a token moves within its scope, and only if it may write", async () => {
  const { fs, volume, mount } = await newVolume();
  await mount("/ann/m", { "d/a": "a" });
  const as = async (access: string) => {
    const { token } = await server.createToken(volume, { prefix: "/ann", access });
    const client = server.connect({ volume, token });
    onTestFinished(() => client.close());
    return client;
  };
  const [reader, writer] = [await as("read"), await as("write")];
  expect(await codeOf(reader.move("/ann/m/d", "/ann/d"))).toBe("EACCES");
  expect(await codeOf(writer.move("/ann/m/d", "/d"))).toBe("EACCES");
  await writer.move("/ann/m/d", "/ann/d");
  expect(await survey(fs, "/ann")).toEqual({ "d/a": "a", m: null });
});

test("a file survives a move onto itself, seen through another mount", async () => {
  const { fs, mount, mountSources, writeBack } = await newVolume();
  const bucket = await mount("/all", { "2026/f": "the only copy" });
  await mountSources("/year", [{ ...bucket.settings, prefix: `${bucket.settings.prefix}2026/` }]);
  // The first mount may have noticed that its file has been put again.
  expect(["ok", "EPRECONDITION"]).toContain(await codeOf(fs.move("/all/2026/f", "/year/f")));
  await writeBack("/all");
  await writeBack("/year");
  expect(await bucket.contents()).toEqual({ "2026/f": "the only copy" });
});

test("a bucket that takes no puts keeps its file, and so does the source", async () => {
  const listing = `<ListBucketResult><IsTruncated>false</IsTruncated><Contents><Key>f</Key>
    <Size>3</Size><ETag>"1"</ETag><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>
    </ListBucketResult>`;
  const stubborn = createServer(({ method, url }, response) => {
    const { pathname, searchParams } = new URL(url, "http://bucket");
    const headers = { ETag: '"1"', "Content-Length": 3, "Last-Modified": "1 Jan 2020 00:00 GMT" };
    if (method === "PUT") response.writeHead(403).end();
    else if (pathname === "/b/f") response.writeHead(200, headers).end("old");
    else if (!searchParams.has("list-type")) response.writeHead(404).end();
    else if ("f".startsWith(searchParams.get("prefix") ?? "")) response.end(listing);
    else response.end(listing.replace(/<Contents>.*<\/Contents>/s, ""));
  }).listen(0, "127.0.0.1");
  await once(stubborn, "listening");
  onTestFinished(() => void stubborn.close());
  const { fs, mount, mountSources } = await newVolume();
  await mount("/m", { f: "new" });
  const endpoint = `http://127.0.0.1:${stubborn.address().port}`;
  await mountSources("/s3", [{ type: "s3", endpoint, bucket: "b" }]);
  await expect(fs.move("/m/f", "/s3/f")).rejects.toThrow(/EIO.*not written back/);
  expect(await survey(fs, "/")).toEqual({ "m/f": "new", "s3/f": "old" });
});

test("a server that cannot tell what is removable still moves", async () => {
  const { fs, mount, hooks } = await newVolume();
  await mount("/m", { "d/a": "a" });
  hooks.before = async (op) => {
    if (op === "removable") throw new UnknownOperation();
  };
  await fs.move("/m/d", "/d");
  expect(await survey(fs, "/")).toEqual({ "d/a": "a", m: null });
});

test("just-bash moves folders in a mount, and across its edge", async () => {
  const { other: fs, mount } = await newVolume();
  await mount("/m", { "d/a": "a", f: "f" });
  await mount("/ro", { f: "read-only" }, { readOnly: true });
  const bash = new Bash({ fs: new VolumeFs(fs), cwd: "/" });
  const moved = await bash.exec("mv m/d m/e && mv m/e m/f . && mv e m/back");
  expect(moved).toMatchObject({ stderr: "", exitCode: 0 });
  expect((await bash.exec("mv ro/f f")).stderr).toMatch(/EROFS/);
  expect(await survey(fs, "/")).toEqual({ "m/back/a": "a", f: "f", "ro/f": "read-only" });
});
