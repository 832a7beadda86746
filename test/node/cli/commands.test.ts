import * as disk from "node:fs/promises";
import { expect, test } from "vitest";
import { bytes, seconds } from "../../../client-sdk/cli/values.ts";
import { times } from "../../support/data.ts";
import { plant, survey } from "../../support/planting.ts";
import { freePort } from "../../support/ports.ts";
import { useServer } from "../../support/use-server.ts";
import { newUser } from "./support.ts";

const server = useServer();

const TREE = { "d/a": "12345", "d/link": "-> a", "d/sub/b": "123", top: "1" };

test("ls, tree, stat and du describe a tree", async () => {
  const { fs, ok, json, run } = await newUser(server, 8);
  await plant(fs, "/", TREE);
  await fs.utimes("/d/a", 0, 86_400);
  expect(await ok("ls")).toEqual(["d", "top"]);
  expect(await ok("ls -R d")).toEqual(["/d/a", "/d/link", "/d/sub", "/d/sub/b"]);
  await plant(fs, "/levels", { "a/deep/x": "", "b/y": "" });
  expect((await json("ls -R /levels")).map(({ name, mode }) => [name, mode])).toEqual([
    ["a", 0o755],
    ["b", 0o755],
    ["deep", 0o755],
    ["y", 0o644],
    ["x", 0o644],
  ]);
  await fs.rm("/levels", { recursive: true });
  expect(await ok("ls -lh /d")).toEqual([
    "-rw-r--r--          5 B 1970-01-02 00:00 a",
    expect.stringMatching(/^lrwxrwxrwx .* link -> a$/),
    expect.stringMatching(/^drwxr-xr-x .* sub$/),
  ]);
  expect(await json("ls /d/a")).toMatchObject([
    { name: "a", type: "file", size: 5, mtimeMs: 864e5 },
  ]);
  expect(await run("ls /missing /top")).toMatchObject({ status: 1, stdout: "/top\n" });
  expect(await ok("tree /d")).toEqual([
    "/d",
    "├── a",
    "├── link -> a",
    "└── sub",
    "    └── b",
    "",
    "1 directory, 3 files",
  ]);
  expect((await json("tree -L 1")).children).toMatchObject([{ name: "d" }, { name: "top" }]);
  expect(await json("stat -L /d/link")).toMatchObject({
    size: 5,
    etag: (await fs.stat("/d/a")).etag,
  });
  expect(await ok("stat /d/link")).toContain("Path      /d/link -> a");
  expect(await ok("du")).toEqual(["3           /d/sub", "8           /d", "9           /"]);
  expect(await json("du -s /d")).toEqual([{ path: "/d", bytes: 8, files: 2 }]);
});

test("ls goes past one page, in order", async () => {
  const { fs, json } = await newUser(server);
  const names = times(1100, (index) => String(index).padStart(4, "0"));
  await Promise.all(names.map((name) => fs.writeFile(name, "")));
  expect((await json("ls")).map(({ name }) => name)).toEqual(names);
});

test("cp, mv, rm and mkdir work as their namesakes do", async () => {
  const { fs, ok, fails, json } = await newUser(server, 8);
  await plant(fs, "/", TREE);
  await fails("mkdir x/y", 1, /ENOENT/);
  await ok("mkdir -p x/y hollow");
  await fails("cp d x", 1, /add -r/);
  await ok("cp -r d top x");
  await fails("mv d/link d/a", 1, /the file that it leads to/);
  await fails("mv -n top d/a", 1, /EEXIST/);
  expect(await json("mv top d/a x/y")).toHaveLength(2);
  await fails("rm d missing x/top", 1, /add -r.*\n.*ENOENT/);
  await fails("rm -r x/y/..", 1, /never removed/);
  await fails(["rm", "-r", ""], 2, /cannot be empty/);
  await fails("mv x", 2, /a source and a destination/);
  await ok("rm -rf d missing");
  await ok("rm -d hollow");
  expect(await survey(fs, "/x")).toEqual({ ...TREE, top: undefined, "y/a": "12345", "y/top": "1" });
  expect(await fs.readdir("/")).toEqual(["x"]);
});

test("a name cannot steer the terminal, and JSON gives it exactly", async () => {
  const { fs, run, json } = await newUser(server);
  const name = "a\x1b[2J\n\x9b\u202eb";
  await fs.writeFile(name, "");
  for (const args of [
    ["ls"],
    ["ls", "-l"],
    ["tree"],
    ["ls", "--json"],
    ["stat", name],
    ["mkdir", name],
  ]) {
    const { stdout, stderr } = await run(args);
    expect(stdout + stderr).toMatch(/a\\u001b\[2J\\(u000a|n)\\u009b\\u202eb/);
  }
  expect((await json("ls"))[0].name).toBe(name);
});

test("a token brings its own volume and folder, until it is revoked", async () => {
  const { fs, env, at, ok, json, fails, volume } = await newUser(server);
  const admin = { ...env };
  const [token] = await ok(
    "token create --prefix durafs:/home --access write --expires 2h --label ci",
  );
  const [listed] = await json("token list");
  expect(Date.parse(listed.expiresAt) - Date.parse(listed.createdAt)).toBe(7_200_000);
  expect((await ok("token ls"))[1]).toMatch(/ write .* \/home +ci$/);

  Object.assign(env, { DURAFS_TOKEN: token, DURAFS_VOLUME: undefined });
  await plant(disk, at(""), { f: "mine" });
  await ok("put f");
  await ok("sync . durafs:/home");
  expect([await ok("ls"), await survey(fs, "/")]).toEqual([["f"], { "home/f": "mine" }]);
  expect(await json("status")).toMatchObject({ name: volume, token: { prefix: "/home" } });
  await fails("ls /", 1, /EACCES/);
  await fails("token list", 1, /EACCES/);

  Object.assign(env, admin);
  await fails("token revoke ..", 1, /hexadecimal/);
  await ok(`token revoke ${listed.id}`);
  expect(await json("token list")).toEqual([]);
});

test.for([
  ["sync d durafs:.", "copy   /home/f"],
  ["put -r d/.", undefined],
  ["put d/f .", undefined],
])("%s makes a token's folder if it is not there yet", async ([line, lastPrinted]) => {
  const { fs, env, at, ok } = await newUser(server);
  [env.DURAFS_TOKEN] = await ok("token create --prefix /home --access write");
  await plant(disk, at(""), { "d/f": "mine" });
  expect((await ok(line)).at(-1)).toBe(lastPrinted);
  expect(await survey(fs, "/")).toEqual({ "home/f": "mine" });
});

test("share makes links that need no token", async () => {
  const { ok } = await newUser(server);
  const [upload] = await ok("share /f --upload --expires 5m");
  expect((await fetch(upload, { method: "PUT", body: "shared" })).status).toBe(201);
  expect(await (await fetch((await ok("share f"))[0])).text()).toBe("shared");
});

test("volumes are made, limited, checked and deleted", async () => {
  const { env, ok, json, run, fails } = await newUser(server);
  await ok("volume create made --shards 2 --quota 1K");
  expect(await ok("volume list")).toContain("made");
  env.DURAFS_VOLUME = "made";
  expect((await run("put - f", "x".repeat(1025))).stderr).toMatch(/EDQUOT/);
  await ok("volume quota made none");
  await ok("volume quota made 1G");
  expect(await ok("status")).toContain("Holds   0 entries, 0 B of 1 GiB");
  expect((await json("status")).shards).toHaveLength(2);
  await fails("volume delete made", 2, /--yes/);
  await ok("volume delete made --yes");
  await fails("status", 1, /ENODEV/);
});

test("fsck fails on a damaged volume", async () => {
  const { fs, ok, run } = await newUser(server);
  await fs.writeFile("/f", new Uint8Array(600_000));
  expect(await ok("fsck --deep")).toEqual([expect.stringMatching(/: 0 problems$/)]);
  const bucket = await server.bucket();
  await bucket.delete((await bucket.list()).objects.map(({ key }) => key));
  const { status, stdout } = await run("fsck --json");
  expect([status, JSON.parse(stdout).problems.length]).toEqual([1, 1]);
});

test("mistakes are named in one line, with the status of their kind", async () => {
  const { env, ok, run, fails } = await newUser(server);
  expect(JSON.parse((await run("cat /missing --json")).stderr)).toMatchObject({ code: "ENOENT" });
  await fails("lss", 2, /Did you mean ls/);
  await fails("put -j 0 f", 2, /from 1 to 256/);
  await fails("ls --volume a/b", 2, /a volume's name is/);
  await fails("ls --url localhost", 2, /must start with http/);
  await fails(
    `ls --url http://127.0.0.1:${await freePort()}`,
    1,
    /^durafs: no answer from .*ECONNREFUSED.*\n$/,
  );
  for (const path of ["/v1", "/dav/default/", "/v1/volumes/default/files/"]) {
    await fails(`ls --url ${server.url}${path}`, 2, /is not the top of a durafs server/);
  }
  env.DURAFS_TOKEN = "wrong";
  await fails("ls", 1, /^durafs: EACCES.*token is wrong.*\n$/);
  env.DURAFS_TOKEN = undefined;
  await fails("ls", 2, /set DURAFS_TOKEN/);
  expect(await ok("token create --help")).toContain("Usage: durafs token create [options]");
  expect(await ok("--version")).toEqual([expect.stringMatching(/^\d+\.\d+\.\d+$/)]);
});

test("times and sizes are read as people write them", () => {
  expect(["90", "1.5h", "7d"].map(seconds)).toEqual([90, 5400, 604_800]);
  expect(["0", "5b", "1K", "1 KiB", "1kB", "1.5G"].map(bytes)).toEqual([
    0,
    5,
    1024,
    1024,
    1000,
    1.5 * 2 ** 30,
  ]);
  for (const text of ["", "-1", "1e3", "1,5", "1M!", "9".repeat(30)]) {
    expect(() => seconds(text)).toThrow(/Give seconds/);
    expect(() => bytes(text)).toThrow(/Give bytes/);
  }
});
