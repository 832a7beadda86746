import { evictAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Audit } from "../../durable-objects/shard/audit/audit.ts";
import { Skeleton } from "../../durable-objects/shard/rows/skeleton.ts";
import { bytes, UPLOADED } from "../support/data.ts";
import { newVolume } from "./support.ts";

afterEach(() => vi.restoreAllMocks());

/** A chain of directories, with a file in R2 at the end. */
async function deepVolume(shards: number, depth: number) {
  const volume = await newVolume(shards);
  const path = "/d".repeat(depth);
  await volume.fs.mkdir(path, { recursive: true });
  await volume.fs.writeFile(`${path}/f`, bytes(UPLOADED));
  return { ...volume, path };
}

/** What a check sends to shards and hears from them, and how often it looks at a row, for each row. */
async function costOf(volume) {
  const { length: stored } = await volume.sql(
    "SELECT 1 FROM directories UNION ALL SELECT 1 FROM entries",
  );
  const sql = await runInDurableObject(volume.stubs()[0], (_, { storage }) => storage.sql);
  const exec = vi.spyOn(Object.getPrototypeOf(sql), "exec");
  const lookUp = vi.spyOn(Skeleton.prototype, "get");
  const calls = ["page", "confirm"].map((method) => vi.spyOn(Audit.prototype, method));
  expect(await volume.fsck()).toEqual([]);
  const cost = {
    bytes: JSON.stringify(calls.map(({ mock }) => [mock.calls, mock.results])).length,
    rows: exec.mock.results.reduce((sum, { value }) => sum + value.rowsRead, 0),
    lookUps: lookUp.mock.calls.length,
  };
  vi.restoreAllMocks();
  return (measure: string) => cost[measure] / stored;
}

describe.each([1, 4])("on %i shards", (shards) => {
  test("a row costs fsck no more at five times the depth", async () => {
    const shallow = await costOf(await deepVolume(shards, 12));
    const deep = await costOf(await deepVolume(shards, 60));
    for (const measure of ["bytes", "rows", "lookUps"]) {
      expect(deep(measure) / shallow(measure), measure).toBeLessThan(1.25);
    }
  });

  test("damage far down is still named by its whole path", async () => {
    const volume = await deepVolume(shards, 8);
    await volume.fs.mkdir(`${volume.path}/lost`);
    await volume.sql("DELETE FROM directories WHERE key = 'lost'");
    await env.DURAFS_BUCKET.delete(await volume.keys());
    await evictAllDurableObjects();
    const problems = (await volume.fsck()).join("\n");
    expect(problems).toContain(`directory "${volume.path}/lost" is in its entries`);
    expect(problems).toContain(`of "${volume.path}/f" is missing`);
  });
});

test("a directory that one shard has cut off from its copy of the tree is found", async () => {
  const volume = await deepVolume(4, 8);
  await runInDurableObject(volume.stubs()[1], (_, { storage }) => {
    storage.sql.exec("UPDATE directories SET parent = 0 WHERE parent = 1");
  });
  await evictAllDurableObjects();
  expect(await volume.fsck()).toContainEqual(expect.stringContaining("directories of shard 1"));
});

test("directories that lead in a circle are reported", async () => {
  const volume = await newVolume();
  await volume.fs.mkdir("/a/b", { recursive: true });
  await volume.sql(
    "UPDATE directories SET parent = (SELECT ino FROM directories WHERE key = 'b') WHERE key = 'a'",
  );
  await evictAllDurableObjects();
  expect(await volume.fsck()).toContainEqual(expect.stringContaining('"/a" is in its entries'));
});
