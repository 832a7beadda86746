/** durafs inside a user's Worker, whose config has only the bucket and the migration. */
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { bytes, expectBytes, UPLOADED } from "../support/data.ts";
import { startServer } from "../support/server.ts";
import { useServer } from "../support/use-server.ts";

const main = "test/support/embedding-worker.ts";
const home = await mkdtemp(join(tmpdir(), "durafs-embedding-"));
afterAll(() => rm(home, { recursive: true }));

const released = await readFile(join(ROOT, "test/release/fixtures/2045d53/wrangler.toml"), "utf8");
const unbound = released
  .replaceAll(/\[\[durable_objects\.bindings]]\n.*\n.*\n/g, "")
  .replace('"ShardObject"', '"Agent", "ShardObject"');

async function configOf(name: string, text: string) {
  await writeFile(join(home, name), text.replace(/^main = .*/m, ""));
  return join(home, name);
}

test("a config with bindings and one without reach the same objects", async () => {
  expect(unbound).not.toContain("DURAFS_SHARD");
  const persistTo = join(home, "state");
  const before = await startServer({
    main,
    persistTo,
    config: await configOf("old.toml", released),
  });
  const volume = await before.createVolume(8);
  await before.connect({ volume }).writeFile("/big", bytes(UPLOADED));
  await before.stop();

  const after = await startServer({ main, persistTo, config: await configOf("new.toml", unbound) });
  onTestFinished(() => after.stop());
  await using fs = after.connect({ volume });
  await fs.mkdir("/a/b/c", { recursive: true });
  await fs.rename("/big", "/a/b/c/big");
  expectBytes(await fs.readFile("/a/b/c/big"), bytes(UPLOADED));
  expect(await after.fsck(volume, { deep: true })).toEqual([]);
});

test("a class that is in no migration is named", async () => {
  const config = await configOf("short.toml", unbound.replace('"ReplicaObject", ', ""));
  const server = await startServer({ main, config });
  onTestFinished(() => server.stop());
  const response = await server.request("GET", "/v1/volumes");
  expect(response.status).toBe(503);
  expect((await response.json()).message).toMatch(
    /must have ReplicaObject in a migration.*durafs init/,
  );
});

describe("from a Durable Object", async () => {
  const server = useServer({ main, config: await configOf("agents.toml", unbound) });
  const play = async (scene: string) => (await fetch(`${server.url}/${scene}`)).json();

  test("its id names a volume, and the filesystem is the SDK's", async () => {
    expect(await play("inTheObject")).toEqual(["by its id", "by its id", true, false, ["f"]]);
  });

  test("results are copied over RPC, with `type` in the place of their methods", async () => {
    expect(await play("results")).toEqual({
      stats: ["file", 1, true, "undefined"],
      big: "bigint",
      entries: [
        { name: "d", parentPath: "/", type: "directory" },
        { name: "f", parentPath: "/d", type: "file" },
      ],
      bytes: [55],
      error: "ENOENT",
      kept: 1,
    });
  });

  test("a sub is returned as a stub, and stays confined", async () => {
    expect(await play("stub")).toEqual({
      text: "hello!",
      streamed: "streamed",
      handle: [6, "hello!"],
      entry: "f",
      match: "file",
      event: "d",
      nested: [],
      outside: "EACCES",
      readOnly: "EACCES",
    });
  });

  test("a stub walks and searches, and so does what fromRpc makes of it", async () => {
    const usage = { bytes: 800_006, files: 1, directories: 0 };
    const seen = ["/large", usage, { path: "/large", line: 100_001, text: "needle" }, "EACCES"];
    expect(await play("searches")).toEqual([seen, seen]);
  });

  test("a filesystem can be an argument", async () => {
    expect(await play("asArgument")).toBe("was here");
  });

  test("fromRpc makes a whole filesystem of a stub, until the giver closes its own", async () => {
    expect(await play("whole")).toEqual({
      event: "big",
      isFile: true,
      length: 9_000_000,
      matches: ["big", "link", "seven"],
      linked: "7",
      missing: "ENOENT",
      outside: "EACCES",
      movedOut: "EACCES",
      takenBack: "EBADF",
      readOnly: "EACCES",
    });
  });

  test("the giver's side confines the receiver, whatever that believes", async () => {
    expect(await play("dishonest")).toEqual(["ok", "EACCES", "EACCES"]);
  });
});
