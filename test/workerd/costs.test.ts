import { env } from "cloudflare:workers";
import { afterEach, describe, expect, test, vi } from "vitest";
import { connect } from "../../client-sdk/index.ts";
import { RedoLog } from "../../durable-objects/platform/redo-log.ts";
import { Participant } from "../../durable-objects/shard/commit/participant.ts";
import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import worker from "../../src/index.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, KiB, times, UPLOADED } from "../support/data.ts";
import { newVolume, rowsOf } from "./support.ts";

afterEach(() => vi.restoreAllMocks());

/** A client whose requests reach the Worker with bindings that note every use. */
function watchedClient(volume: string) {
  const uses: string[] = [];
  const watched = (name, binding) =>
    new Proxy(binding, {
      get(target, method) {
        return (...args) => {
          uses.push(name);
          return target[method](...args);
        };
      },
    });
  const bindings = Object.fromEntries(
    Object.entries(env).map(([name, it]) => [
      name,
      typeof it === "object" ? watched(name, it) : it,
    ]),
  );
  const fetch = async (url, init) => worker.fetch(new Request(url, init), bindings);
  const fs = connect({ url: "https://durafs.test", token: SECRET, volume, fetch });
  const usesOf = async (call: () => Promise<unknown>) => {
    uses.length = 0;
    await call();
    return [...uses];
  };
  return { fs, usesOf };
}

describe.each([1, 8])("on %i shards", (shards) => {
  test.each([0, 4, 30])(
    "a warm call %i levels deep is one object call, with no R2",
    async (depth) => {
      const volume = await newVolume(shards);
      const { fs, usesOf } = watchedClient(volume.name);
      const dir = "/d".repeat(depth);
      await fs.mkdir(`${dir}/`, { recursive: true });
      await fs.writeFile(`${dir}/f`, bytes(KiB));
      const bucket = Object.getPrototypeOf(env.DURAFS_BUCKET);
      const r2 = ["get", "put", "head"].map((method) => vi.spyOn(bucket, method));

      for (const call of [
        () => fs.stat(`${dir}/f`),
        () => fs.readFile(`${dir}/f`),
        () => fs.readdir(`${dir}/`),
        () => fs.writeFile(`${dir}/f`, bytes(32 * KiB)),
        () => fs.writeFile(`${dir}/medium`, bytes(512 * KiB)),
        () => fs.readFile(`${dir}/medium`),
        () => fs.unlink(`${dir}/medium`),
        () => fs.writeFile(`${dir}/new`, bytes(KiB)),
        () => fs.appendFile(`${dir}/new`, bytes(KiB)),
      ]) {
        expect(await usesOf(call), String(call)).toEqual(["DURAFS_SHARD"]);
      }
      expect(r2.flatMap(({ mock }) => mock.calls)).toEqual([]);
      expect(await usesOf(() => fs.writeFile(`${dir}/big`, bytes(UPLOADED)))).toContain(
        "DURAFS_BUCKET",
      );
    },
  );

  test("one reply teaches a client the way to everything below a moved directory", async () => {
    const volume = await newVolume(shards);
    for (const name of "abcdefgh") await volume.fs.mkdir(`/old/${name}/x`, { recursive: true });
    await volume.fs.rename("/old", "/new");
    const { fs, usesOf } = watchedClient(volume.name);
    await fs.readdir("/new");
    for (const name of "abcdefgh") {
      expect(await usesOf(() => fs.readdir(`/new/${name}/x`))).toEqual(["DURAFS_SHARD"]);
    }
  });

  test("concurrent calls share frames", async () => {
    const { fs, usesOf } = watchedClient((await newVolume(shards)).name);
    await fs.writeFile("/f", "");
    const mixed = () => Promise.all(times(60, (i) => (i % 2 ? fs.stat("/f") : fs.readFile("/f"))));
    expect(await usesOf(mixed)).toEqual(["DURAFS_SHARD"]);
  });

  test("a directory rename touches as many rows for 10,000 files as for 10", async () => {
    const rows = [];
    for (const files of [10, 10_000]) {
      const volume = await newVolume(shards);
      for (const name of "0123456789") await volume.fs.mkdir(`/a/${name}`, { recursive: true });
      await Promise.all(times(files, (i) => volume.fs.writeFile(`/a/${i % 10}/${i}`, "x")));
      // Once there and back, so that the lanes and the coordinator have their rows already.
      await volume.fs.rename("/a", "/b");
      await volume.fs.rename("/b", "/a");
      rows.push(await rowsOf(volume, () => volume.fs.rename("/a", "/b")));
    }
    expect(rows[0].written).toBeGreaterThan(0);
    expect(rows[1]).toEqual(rows[0]);
  });

  test("what each small change costs in rows", async () => {
    const volume = await newVolume(shards);
    const { fs } = volume;
    await fs.mkdir("/d");
    await fs.writeFile("/d/first", "");
    await fs.appendFile("/d/first", "+");
    const rows = (call) => rowsOf(volume, call);
    expect({
      overwrite: await rows(() => fs.writeFile("/d/first", bytes(KiB))),
      rename: await rows(() => fs.rename("/d/first", "/d/second")),
      unlink: await rows(() => fs.unlink("/d/second")),
      create: await rows(() => fs.writeFile("/d/a", bytes(KiB))),
      nextCreate: await rows(() => fs.writeFile("/d/b", bytes(KiB))),
    }).toEqual({
      overwrite: { read: 2, written: 2 },
      rename: { read: 2, written: 3 },
      unlink: { read: 2, written: 2 },
      create: { read: 2, written: 3 },
      nextCreate: { read: 2, written: 3 },
    });
  });

  test("the changes of one frame share a row for their receipts, totals and times", async () => {
    const volume = await newVolume(shards);
    const createAll = () => Promise.all(times(50, (i) => volume.fs.writeFile(`/f${i}`, "x")));
    await volume.fs.stat("/");
    expect((await rowsOf(volume, createAll)).written).toBe(2 * 50 + 1);
  });

  test("a warm stat, read or listing reads no row", async () => {
    const volume = await newVolume(shards);
    const { fs } = volume;
    await fs.mkdir("/a/b", { recursive: true });
    await fs.writeFile("/a/b/f", "x");
    const reads = () => Promise.all([fs.stat("/a/b/f"), fs.readFile("/a/b/f"), fs.readdir("/a/b")]);
    await reads();
    expect(await rowsOf(volume, reads)).toEqual({ read: 0, written: 0 });
  });
});

test("what a change that spans two shards costs in rows and in calls to them", async () => {
  const volume = await newVolume(8);
  const { fs } = volume;
  const isElsewhere = (name) => childSlot(ROOT_SLOT, name) % 8 !== 0;
  const [warm, plain, recursive] = times(20, (i) => `d${i}`).filter(isElsewhere);
  await fs.mkdir(warm);
  await fs.writeFile("/f", "x");
  const methods = ["claim", "prepare", "finish"].map((it) => vi.spyOn(Participant.prototype, it));
  const costOf = async (call) => {
    for (const method of methods) method.mockClear();
    const { written } = await rowsOf(volume, call);
    return { rows: written, calls: methods.flatMap(({ mock }) => mock.calls).length };
  };
  // The coordinator's alarm writes a row too, if it happens to ring meanwhile.
  vi.spyOn(RedoLog.prototype, "flush").mockImplementation(() => {});
  expect({
    mkdir: await costOf(() => fs.mkdir(`/${plain}`)),
    recursive: await costOf(() => fs.mkdir(`/${recursive}`, { recursive: true })),
    rename: await costOf(() => fs.rename("/f", `/${warm}/f`)),
  }).toEqual({
    mkdir: { rows: 8, calls: 3 },
    recursive: { rows: 9, calls: 3 },
    rename: { rows: 11, calls: 4 },
  });
});
