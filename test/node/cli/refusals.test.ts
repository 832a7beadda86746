/** A command that is refused, or fails, has destroyed nothing. */
import { once } from "node:events";
import * as disk from "node:fs/promises";
import { createServer } from "node:net";
import { basename, dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { Output } from "../../../client-sdk/cli/output.ts";
import { carryOut } from "../../../client-sdk/cli/transfer/carry-out.ts";
import { disk as diskSide } from "../../../client-sdk/cli/transfer/disk.ts";
import { pairUp } from "../../../client-sdk/cli/transfer/operands.ts";
import { Planner } from "../../../client-sdk/cli/transfer/plan.ts";
import { bytes, MiB } from "../../support/data.ts";
import { furnish } from "../../support/mounted-volume.ts";
import { plant, survey } from "../../support/planting.ts";
import { proxyTo } from "../../support/proxy.ts";
import { useServer } from "../../support/use-server.ts";
import { newSource, throughBinding } from "../mounts/support.ts";
import { newUser } from "./support.ts";

const server = useServer({ buckets: ["FILES"] });
const TOO_BIG = "x".repeat(5000);
const SYNC = "sync d durafs:/d --delete";

async function newOwner(shards = 1) {
  const user = await newUser(server, shards);
  return { ...user, ...furnish(server, user.volume) };
}

describe("sync --delete", () => {
  test.each([
    ["a name in another case", 1, { readme: "old" }, { README: TOO_BIG }],
    ["a file that has become a folder", 8, { item: "old" }, { "item/a": "a", "item/b": TOO_BIG }],
    ["a folder that has moved", 1, { "a/x": "old" }, { a: "a file", "b/x": TOO_BIG }],
  ])("keeps %s if an upload fails", async (_, shards, old, now) => {
    const { fs, at, run, ok, setQuota } = await newOwner(shards);
    await Promise.all([plant(fs, "/d", old), plant(disk, at("d"), now)]);
    await setQuota(1000);
    const { status, stderr } = await run(SYNC);
    // The empty folder that `b/x` was to go in stays.
    const { b, ...kept } = await survey(fs, "/d");
    expect(kept).toEqual(old);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/EDQUOT.*was not deleted/s)]);
    await setQuota(MiB);
    await ok(SYNC);
    expect(await survey(fs, "/d")).toEqual(now);
  });

  test.runIf(process.platform === "linux")("keeps what has got an unusable name", async () => {
    const { fs, at, run, fails } = await newOwner();
    await Promise.all([plant(fs, "/d", { cafe: "old" }), disk.mkdir(at("d"))]);
    await disk.writeFile(Buffer.from(at("d/caf\xe9"), "latin1"), "old");
    expect(await run(`${SYNC} --dry-run`)).toMatchObject({ stdout: "", status: 1 });
    await fails(SYNC, 1, /not UTF-8.*was not deleted/s);
    expect(await survey(fs, "/d")).toEqual({ cafe: "old" });
  });

  test("keeps a local file if the folder that replaces it does not arrive", async () => {
    const { fs, at, fails } = await newOwner();
    await Promise.all([plant(disk, at("d"), { item: "old" }), plant(fs, "/d", { "item/a": "a" })]);
    const writer = fs.writeStream("/d/item/broken", { live: true }).getWriter();
    await writer.write("half");
    await writer.abort();
    await fails("sync durafs:/d d --delete", 1, /EPIPE/);
    expect(await survey(disk, at("d"))).toEqual({ item: "old" });
  });

  test("leaves no draft when it is stopped", async () => {
    const { fs, at, env, start } = await newOwner();
    await Promise.all([plant(fs, "/d", { item: "old" }), plant(disk, at("d"), { item: null })]);
    await disk.writeFile(at("d/item/big"), bytes(24 * MiB));
    const proxy = await proxyTo(server.url);
    env.DURAFS_URL = proxy.url;
    const child = start(SYNC);
    proxy.onRequest = (line) => /^PUT .*\/0\?/.test(line) && child.kill("SIGINT");
    expect(await once(child, "close")).toEqual([130, null]);
    expect(await survey(fs, "/d")).toEqual({ item: "old" });
  });

  test.each([1, 8])("lets files and folders replace each other in a mount (%i)", async (shards) => {
    const { fs, at, ok, mount, writeBack } = await newOwner(shards);
    const bucket = await mount("/d", { item: "old", "folder/a": "a", "folder/sub/b": "b" });
    const now = { "item/part": "part", "item/sub/more": "more", folder: "a file" };
    await plant(disk, at("d"), now);
    await ok(SYNC);
    expect(await ok(SYNC)).toEqual([]);
    await writeBack("/d");
    expect([await survey(fs, "/d"), await bucket.contents()]).toEqual([now, now]);
  });

  test("keeps all of a mounted folder if some of it cannot go", async () => {
    const { fs, at, fails, mountSources, lock } = await newOwner();
    const open = await newSource(server, "open", throughBinding());
    const shut = await newSource(server, "shut", { ...throughBinding(), readOnly: true });
    await open.fill({ "mixed/a": "a", "locked/a": "a", "locked/z": "z" });
    await shut.fill({ "mixed/z": "z" });
    await mountSources("/d", [open.settings, shut.settings]);
    await lock("/d/locked/z");
    const old = await survey(fs, "/d");
    await plant(disk, at("d"), { mixed: "a file", locked: "a file" });
    await fails(SYNC, 1, /EBUSY.*EROFS|EROFS.*EBUSY/s);
    expect(await survey(fs, "/d")).toEqual(old);
  });

  test("changes a name's case on a disk that ignores case, and keeps the file", async () => {
    const { at } = await newUser(server);
    const now = { README: "new", "Docs/Guide": "guide" };
    await plant(disk, at("from"), now);
    await plant(disk, at("to"), { readme: "old", "docs/guide": "old", extra: "extra" });
    /** The path as it is stored. */
    async function stored(path: string) {
      if (path === at("to")) return path;
      const [parent, name] = [await stored(dirname(path)), basename(path)];
      const names = await disk.readdir(parent);
      return join(parent, names.find((it) => it.toLowerCase() === name.toLowerCase()) ?? name);
    }
    const to = {
      ...diskSide,
      look: async (path, follow) => diskSide.look(await stored(path), follow),
      remove: async (path, recursive) => diskSide.remove(await stored(path), recursive),
    };
    const copyFile = async (source, path) => disk.copyFile(source, await stored(path));
    const [direction, output] = [{ from: diskSide, to, copyFile }, new Output({})];
    const top = { source: at("from"), destination: at("to"), isNamed: true };
    const planner = new Planner(direction, { delete: true }, output);
    await carryOut(await planner.plan([await pairUp(direction, top)]), direction, 4, output);
    expect([await survey(disk, at("to")), output.failures]).toEqual([now, 0]);
  });
});

test("an operand that looks local is refused beside one that is marked", async () => {
  const { fs, cwd, ok, fails } = await newOwner();
  const tree = { a: "a", notes: "notes", [`${cwd.slice(1)}/new`]: "new" };
  await plant(fs, "/", tree);
  const refused = [
    ...["cp durafs:/a ./notes", "mv durafs:/a notes", "cp notes durafs:/a", "rm durafs:/a notes"],
    ...[`cp durafs:/a ${cwd}`, `mv durafs:/a ${cwd}/new`],
  ];
  await Promise.all(refused.map((args) => fails(args, 2, /looks local.* get .* put /)));
  expect(await survey(fs, "/")).toEqual(tree);
  await ok("cp durafs:/a /not-on-the-disk");
  await ok("mv durafs:not-on-the-disk durafs:notes");
  expect(await survey(fs, "/")).toEqual({ ...tree, notes: "a" });
});

test("mv takes folders across a mount's edge, unless it could not remove them", async () => {
  const { fs, ok, fails, mount } = await newOwner(8);
  await mount("/m", { "d/a": "a", f: "f" });
  await mount("/ro", { f: "read-only" }, { readOnly: true });
  await ok("mv /m/d /m/e");
  await ok("mv /m/e /m/f /");
  await fails("mv /ro/f /f", 1, /EROFS/);
  await fails("mv -n /f /ro/f", 1, /EEXIST/);
  expect(await survey(fs, "/")).toEqual({ "e/a": "a", f: "f", m: null, "ro/f": "read-only" });
});

test("put --live empties nothing if its source will not open", async () => {
  const { fs, at, fails } = await newOwner();
  await fs.writeFile("/log", "old");
  const socket = createServer().listen(at("socket"));
  await once(socket, "listening");
  onTestFinished(() => void socket.close());
  await fails("put --live socket /log", 1, /open 'socket'/);
  expect(await fs.readFile("/log", "utf8")).toBe("old");
});
