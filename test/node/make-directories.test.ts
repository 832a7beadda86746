/** A recursive `mkdir`: what it costs from afar, and where it goes on in single steps. */
import { describe, expect, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { codeOf } from "../support/data.ts";
import { farClient, plantTree } from "../support/far-tree.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();
const recursive = { recursive: true };

test("it takes three round trips on 8 shards, and one if the directory is there", async () => {
  const volume = await plantTree(server.url);
  const { fs, count, close } = await farClient(server.url, volume);
  const mkdir = (path) => count(() => fs.mkdir(path, recursive));
  // The first opens a socket to the coordinator.
  const trips = [await mkdir("/a/b/c/d/e/f"), await mkdir("/tree/d1/d1/d1/g/h/i/j/k/l")];
  expect([...trips, await mkdir("/a/b/c/d/e/f"), await mkdir("/tree/d2/d0")]).toEqual([3, 2, 1, 1]);
  expect(await fs.readdir("/a", recursive)).toEqual(["b", "b/c", "b/c/d", "b/c/d/e", "b/c/d/e/f"]);
  await close();
  expect(await server.fsck(volume)).toEqual([]);
});

describe.each([1, 8])("on %i shards", (shards) => {
  async function fresh() {
    const volume = await server.createVolume(shards);
    return { volume, fs: server.connect({ volume }) };
  }

  test("it gives the first directory that it has made, however many there are", async () => {
    const { fs, volume } = await fresh();
    for (const levels of [1, 2, LIMITS.directoriesAtOnce, LIMITS.directoriesAtOnce + 1]) {
      const path = `/top${levels}${"/e\u0301".repeat(levels - 1)}`;
      expect(await fs.mkdir(path, { ...recursive, mode: 0o750 })).toBe(`/top${levels}`);
      expect([await fs.mkdir(path, recursive), (await fs.stat(path)).mode]).toEqual([
        undefined,
        0o40750,
      ]);
    }
    expect(await fs.readdir("/top2")).toEqual(["e\u0301"]);
    expect(await server.fsck(volume)).toEqual([]);
  });

  test("of many callers with one new ancestor, exactly one makes it", async () => {
    const { fs, volume } = await fresh();
    const made = await Promise.all(
      [..."abcdefghijkl"].map((it) => fs.mkdir(`/x/y/${it}/z`, recursive)),
    );
    expect(made.filter((path) => path === "/x")).toHaveLength(1);
    expect(await fs.readdir("/x", recursive)).toHaveLength(25);
    expect(await server.fsck(volume)).toEqual([]);
  });

  test("it goes through symlinks and moved directories, and stops at a file", async () => {
    const { fs } = await fresh();
    await fs.mkdir("/old/in", recursive);
    await fs.rename("/old", "/new");
    await fs.symlink("new", "/link");
    await fs.writeFile("/new/file", "");
    expect(await fs.mkdir("/new/in/a/b", recursive)).toBe("/new/in/a");
    expect(await fs.mkdir("/link/in/c/d", recursive)).toBe("/link/in/c");
    expect(await codeOf(fs.mkdir("/new/file", recursive))).toBe("EEXIST");
    expect(await codeOf(fs.mkdir("/new/file/a/b", recursive))).toBe("ENOTDIR");
    expect(await fs.readdir("/new/in", recursive)).toEqual(["a", "c", "a/b", "c/d"]);
  });

  test("a token makes its own folder, but none above it", async () => {
    const { fs, volume } = await fresh();
    const { token } = await server.createToken(volume, { prefix: "/users/ann" });
    const scoped = server.connect({ volume, token });
    expect(await codeOf(scoped.mkdir("/users/ann/a/b", recursive))).toBe("EACCES");
    expect(await fs.readdir("/")).toEqual([]);
    await fs.mkdir("/users");
    expect(await scoped.mkdir("/users/ann/a/b", recursive)).toBe("/users/ann");
    expect(await fs.sub("/users/bob").mkdir("/a/b", recursive)).toBe("/");
  });

  test("a watcher hears of every level", async () => {
    const { fs } = await fresh();
    const watcher = fs.watch("/", recursive);
    const first = watcher.next();
    await fs.mkdir("/a/b/c", recursive);
    const events = [await first, await watcher.next(), await watcher.next()];
    expect(events.map(({ value }) => value.filename).sort()).toEqual(["a", "a/b", "a/b/c"]);
    await watcher.return();
  });
});
