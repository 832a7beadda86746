import { spawn } from "node:child_process";
import { once } from "node:events";
import * as disk from "node:fs/promises";
import { text } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import { disk as diskSide } from "../../../client-sdk/cli/transfer/disk.ts";
import { bytes, expectBytes, MiB } from "../../support/data.ts";
import { AWKWARD_NAMES } from "../../support/dav.ts";
import { plant, survey } from "../../support/planting.ts";
import { proxyTo } from "../../support/proxy.ts";
import { useServer } from "../../support/use-server.ts";
import { MAIN, newUser } from "./support.ts";

const server = useServer();

const TREE = {
  "a/b/c.txt": "c",
  "a/link": "-> b/c.txt",
  dangling: "-> /nowhere",
  empty: null,
  zero: "",
};

test.each([1, 8])("a tree comes back as it went, on %i shards", async (shards) => {
  const { fs, at, ok, json, volume } = await newUser(server, shards);
  const odd = [...AWKWARD_NAMES, "-rf", "line\nbreak"].map((name) => [`odd/${name}`, name]);
  const tree = { ...TREE, ...Object.fromEntries(odd) };
  await plant(disk, at("in"), tree);
  await disk.chmod(at("in/zero"), 0o4700);
  await disk.chmod(at("in/empty"), 0o700);
  await disk.utimes(at("in/zero"), 1, 1234.567);

  expect(await json("put -r in /new/parents/copy")).toMatchObject({ copied: odd.length + 2 });
  expect(await survey(fs, "/new/parents/copy")).toEqual(tree);
  await ok("get -r /new/parents/copy");
  expect(await survey(disk, at("copy"))).toEqual(tree);
  const [file, folder] = [await disk.stat(at("copy/zero")), await disk.stat(at("copy/empty"))];
  expect([file.mode, Math.round(file.mtimeMs), folder.mode]).toEqual([0o100700, 1234567, 0o40700]);
  expect(await server.fsck(volume)).toEqual([]);
});

test("operands mean what they mean to cp", async () => {
  const { fs, at, ok, fails } = await newUser(server);
  await plant(disk, at(""), { f: "f", g: "g", "d/f": "inner" });
  for (const args of [
    "f",
    "f named",
    "f g /several",
    "g /slash/",
    "f slash",
    "-r d/. g /contents",
  ]) {
    await ok(`put ${args}`);
  }
  await fails("put d g /partly", 1, /EISDIR.*'d' \(add -r/);
  await fails("put missing", 1, /ENOENT.*'missing'/);
  await fails("put f d/f /clash", 1, /two sources/);
  await fails("put f g /named", 1, /ENOTDIR/);
  await fails("put -r d /named", 1, /a directory does not replace a file/);
  await fails("put f g", 2, /'g' is also a local file/);
  await fails("put -r f d", 2, /'d' is also a local directory/);
  await fails("get f durafs:/g", 2, /use cp/);
  await fails(["put", "f", ""], 2, /cannot be empty/);
  expect(await survey(fs, "/")).toEqual({
    ...{ f: "f", named: "f", "several/f": "f", "several/g": "g", "slash/f": "f", "slash/g": "g" },
    ...{ "contents/f": "inner", "contents/g": "g", "partly/g": "g" },
  });
});

test("bytes go through pipes and devices", async () => {
  const { run, ok, start, fails } = await newUser(server);
  const data = bytes(9 * MiB + 1);
  await ok("put - /piped/data", data);
  expectBytes((await run("cat /piped/data")).bytes, data);
  expectBytes((await run("get /piped/data -")).bytes, data);
  await ok("put /dev/null /nothing");
  expect(await ok("cat /nothing")).toEqual([]);
  await fails("put -", 2, /whole path/);

  const child = start("cat /piped/data");
  child.stdout.once("data", () => child.stdout.destroy());
  expect(await Promise.all([once(child, "close"), text(child.stderr)])).toEqual([[141, null], ""]);
});

test("a stream that is interrupted, or is a directory, replaces nothing", async () => {
  const { fs, cwd, env, start } = await newUser(server);
  await fs.writeFile("/f", "old");
  const directory = await disk.open(cwd);
  const refused = spawn(process.execPath, [MAIN, "put", "-", "/f"], { env, stdio: [directory.fd] });
  expect(await once(refused, "close")).toEqual([1, null]);
  await directory.close();

  // Ctrl-C ends the producer too, and the end of the pipe can be noticed before the signal.
  const child = start("put - /f", null);
  await new Promise((resolve) => child.stdin.write(bytes(MiB), resolve));
  child.stdin.end();
  child.kill("SIGINT");
  expect([await once(child, "close"), await fs.readFile("/f", "utf8")]).toEqual([
    [130, null],
    "old",
  ]);
});

test("a download does not make a private file public", async () => {
  const { fs, at, ok } = await newUser(server);
  await fs.writeFile("/key", "new");
  await disk.writeFile(at("key"), "old", { mode: 0o600 });
  await ok("get /key");
  expect([await disk.readFile(at("key"), "utf8"), (await disk.stat(at("key"))).mode]).toEqual([
    "new",
    0o100600,
  ]);
});

test("a sync that cannot store the new keeps the old", async () => {
  const { fs, at, volume, fails } = await newUser(server);
  const old = { "swapped/x": "x", renamed: "y", link: "-> renamed" };
  await plant(fs, "/d", old);
  await server.json("PATCH", `/v1/volumes/${volume}`, { quotaBytes: 100 });
  await plant(disk, at("d"), { swapped: "x".repeat(200), link: "x".repeat(200) });
  await fails("sync d durafs:/d --delete", 1, /EDQUOT.*was not deleted/s);
  expect(await survey(fs, "/d")).toEqual(old);
});

describe("a download stays inside its target", () => {
  test("whatever symlinks lie there, or come with it", async () => {
    const { fs, at, ok, fails } = await newUser(server);
    const outside = { "outside/file": "untouched" };
    await plant(disk, at(""), { ...outside, "out/file": "-> ../outside/file" });
    await disk.link(at("outside/file"), at("out/hard"));
    await plant(fs, "/first", { door: "-> ../outside" });
    await plant(fs, "/second", { "door/file": "evil", file: "new", hard: "new" });

    await ok("get -r /first/. out");
    await fails("get -r /second/. out", 1, /a directory does not replace a symlink/);
    expect(await survey(disk, at("out"))).toEqual({
      door: "-> ../outside",
      file: "new",
      hard: "new",
    });
    await ok("sync durafs:/second out --delete");
    expect(await survey(disk, at("out"))).toEqual(await survey(fs, "/second"));
    expect(await survey(disk, at("outside"))).toEqual({ file: "untouched" });
  });

  test.each(["..", ".", "", "a/../../b", "/etc", "a\0"])(
    "if a server lists the name %j",
    (name) => {
      expect(() => diskSide.join("out", name)).toThrow(/no local file can have this name/);
    },
  );

  test("and leaves nothing behind when it is stopped", async () => {
    const { fs, at, env, start } = await newUser(server);
    await fs.writeFile("/big", bytes(24 * MiB));
    await plant(disk, at(""), { big: "old" });
    const proxy = await proxyTo(server.url);
    env.DURAFS_URL = proxy.url;
    const child = start("get /big");
    proxy.onRequest = (line) => /chunks\/\w+\/4/.test(line) && child.kill("SIGINT");
    expect(await once(child, "close")).toEqual([130, null]);
    expect(await survey(disk, at(""))).toEqual({ big: "old" });
  });
});

describe("an upload that was killed", () => {
  const data = bytes(40 * MiB + 5);

  async function killedUser() {
    const user = await newUser(server);
    await disk.writeFile(user.at("big"), data);
    await user.fs.writeFile("/big", "old");
    const proxy = await proxyTo(server.url);
    user.env.DURAFS_URL = proxy.url;
    const child = user.start("put big");
    proxy.onRequest = (line) => /^PUT .*\/7\?/.test(line) && child.kill("SIGKILL");
    await once(child, "close");
    expect(await user.fs.readFile("/big", "utf8")).toBe("old");

    const journal = `${user.home}/.cache/durafs/uploads`;
    /** Runs it again, and gives the lowest chunk that is sent. */
    async function retry(expected: Uint8Array) {
      const sent: number[] = [];
      proxy.onRequest = (line) =>
        line.startsWith("PUT") && sent.push(Number(/(\d+)\?/.exec(line)[1]));
      await user.ok("put big");
      expectBytes(await user.fs.readFile("/big"), expected);
      expect((await disk.readdir(journal)).filter((name) => name.endsWith(".json"))).toEqual([]);
      expect(await server.fsck(user.volume)).toEqual([]);
      return Math.min(...sent);
    }
    return { ...user, journal, retry };
  }

  test("goes on from the chunks that had arrived", async () => {
    expect(await (await killedUser()).retry(data)).toBeGreaterThanOrEqual(3);
  });

  test("starts again if the file has changed, even with its size and time kept", async () => {
    const { at, retry } = await killedUser();
    const { mtimeMs } = await disk.stat(at("big"));
    const changed = data.with(0, data[0] ^ 1);
    await disk.writeFile(at("big"), changed);
    await disk.utimes(at("big"), 0, mtimeMs / 1000);
    expect(await retry(changed)).toBe(0);
  });

  test("starts again if the server has forgotten it", async () => {
    const { journal, retry } = await killedUser();
    const file = `${journal}/${(await disk.readdir(journal)).sort()[0]}`;
    const note = JSON.parse(await disk.readFile(file, "utf8"));
    note.registration.blob = [...note.registration.blob].reverse().join("");
    await disk.writeFile(file, JSON.stringify(note));
    expect(await retry(data)).toBe(0);
  });
});

test("a file that changes while it is sent is not stored", async () => {
  const { fs, at, env, fails } = await newUser(server);
  await disk.writeFile(at("big"), bytes(40 * MiB));
  const proxy = await proxyTo(server.url);
  env.DURAFS_URL = proxy.url;
  proxy.onRequest = (line) => /^PUT .*\/0\?/.test(line) && disk.appendFile(at("big"), "more");
  await fails("put big", 1, /changed while it was being read/);
  expect(await fs.readdir("/")).toEqual([]);
});

describe.each(["up", "down"])("sync %s", (way) => {
  async function sides() {
    const user = await newUser(server, 8);
    const [local, remote] = [
      [disk, user.at("d"), "d"],
      [user.fs, "/d", "durafs:/d"],
    ];
    const [[from, source, first], [to, target, second]] =
      way === "up" ? [local, remote] : [remote, local];
    await plant(from, source, TREE);
    const command = `sync ${first} ${second}`;
    await user.ok(command);
    const changes = async (flags = "") =>
      (await user.ok(command + flags)).map((line) => line.replace(/ +\/?d\//, " ")).sort();
    return { ...user, from, source, to, target, command, changes };
  }

  test("copies only what has changed", async () => {
    const { from, source, to, target, changes, json, command } = await sides();
    expect(await json(command)).toMatchObject({ copied: 0, unchanged: 4, changes: [] });
    await from.writeFile(`${source}/a/b/c.txt`, "C");
    await from.chmod(`${source}/zero`, 0o755);
    await from.rm(`${source}/dangling`);
    await plant(from, source, { dangling: "-> elsewhere", new: "new" });
    expect(await changes()).toEqual(["copy a/b/c.txt", "copy new", "copy zero", "link dangling"]);
    expect(await survey(to, target)).toEqual(await survey(from, source));
    expect(await changes()).toEqual([]);
  });

  test("removes only with --delete, and nothing in a dry run", async () => {
    const { from, source, to, target, changes, fails, command } = await sides();
    await plant(to, target, { "extra/file": "x", "swapped/file": "x" });
    await plant(from, source, { swapped: "now a file" });
    const before = await survey(to, target);
    await fails(command, 1, /a file does not replace a directory/);
    const expected = ["copy swapped", "delete extra", "delete swapped"];
    expect(await changes(" --delete --dry-run")).toEqual(expected);
    expect(await survey(to, target)).toEqual(before);
    expect(await changes(" --delete")).toEqual(expected);
    expect(await survey(to, target)).toEqual(await survey(from, source));

    await from.rm(source, { recursive: true });
    await fails(`${command} --delete`, 1, /ENOENT/);
    expect(await to.readFile(`${target}/swapped`, "utf8")).toBe("now a file");
  });

  test("takes two Unicode forms for one name", async () => {
    const { from, source, to, target, changes } = await sides();
    await plant(from, source, { "caf\u00e9": "newer" });
    await plant(to, target, { "cafe\u0301": "old" });
    expect(await changes(" --delete")).toEqual(["copy cafe\u0301"]);
    expect(await survey(to, target)).toEqual({ ...TREE, "cafe\u0301": "newer" });
  });
});

test("sync does not guess which side is the volume", async () => {
  const { fails } = await newUser(server);
  await fails("sync a /b --delete", 2, /durafs:/);
  await fails("sync durafs:a durafs:b", 2, /durafs:/);
});

test.runIf(process.platform === "linux")(
  "names that a volume cannot hold are reported",
  async () => {
    const { fs, at, run } = await newUser(server);
    await plant(disk, at("d"), { "cafe\u0301": "1", "caf\u00e9": "2", fine: "3" });
    await disk.writeFile(Buffer.concat([Buffer.from(at("d/")), Buffer.of(0xff)]), "4");
    await disk.symlink(Buffer.of(0xff), at("d/link"));
    const { status, stderr } = await run("put -r d");
    expect([status, stderr]).toEqual([
      1,
      expect.stringMatching(/spelt differently.*name is not UTF-8.*target is not UTF-8/s),
    ]);
    expect(await survey(fs, "/d")).toEqual({ "cafe\u0301": "1", fine: "3" });
  },
);
