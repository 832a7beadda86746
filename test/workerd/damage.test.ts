import { evictAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { describe, expect, onTestFinished, test } from "vitest";
import { Database } from "../../durable-objects/platform/database.ts";
import { migrate, schemaVersion } from "../../durable-objects/platform/migrations.ts";
import { SHARD_MIGRATIONS } from "../../durable-objects/shard/schema.ts";
import { MINUTE } from "../../protocol/model/limits.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, times, UPLOADED } from "../support/data.ts";
import { admin, newVolume } from "./support.ts";

const bucket = env.DURAFS_BUCKET;
const stored = async (key) => new Uint8Array(await (await bucket.get(key)).arrayBuffer());

describe("a damaged chunk is EIO, and fsck names its file", () => {
  test.each([
    ["missing", (key) => bucket.delete(key)],
    ["the wrong size", async (key) => bucket.put(key, (await stored(key)).subarray(0, KiB))],
    [
      "corrupt",
      async (key) => bucket.put(key, (await stored(key)).fill(0, 600 * KiB, 600 * KiB + 4)),
    ],
    ["corrupt", async (key, twin) => bucket.put(key, await stored(twin))],
  ])("%s (%#)", async (how, damage) => {
    const volume = await newVolume();
    await volume.fs.writeFile("/f", bytes(MiB));
    const [key] = await volume.keys();
    await volume.fs.writeFile("/twin", bytes(MiB, 2));
    await damage(
      key,
      (await volume.keys()).find((other) => other !== key),
    );

    expect(await codeOf(volume.fs.readFile("/f"))).toBe("EIO");
    expect(await codeOf(drain(volume.fs.readStream("/f", { start: 600 * KiB })))).toBe("EIO");
    const response = await admin.request("GET", `/v1/volumes/${volume.name}/files/f`);
    expect([response.status, (await response.json()).code]).toEqual([500, "EIO"]);
    expect(await volume.fsck({ deep: true })).toEqual([expect.stringContaining(`"/f" is ${how}`)]);
    expectBytes(await volume.fs.readFile("/twin"), bytes(MiB, 2));
    await volume.fs.unlink("/f");
  });
});

describe("fsck finds", () => {
  test.each([
    ["DELETE FROM entries WHERE key = 'b'", /directory "\/a\/b" is in its directories, but not/],
    ["DELETE FROM directories WHERE key = 'b'", /directory "\/a\/b" is in its entries, but not/],
    ["UPDATE entries SET size = 1 WHERE key = 'f'", /the extents of "\/a\/b\/f"/],
    ["DELETE FROM extents", /nothing refers to chunk/],
    ["UPDATE totals SET entries = entries + 1", /the totals say/],
    ["INSERT INTO xattrs VALUES (999, 'x', NULL)", /xattrs belong to inode 999/],
  ])("what `%s` does", async (damage, problem) => {
    const volume = await newVolume(8);
    await volume.fs.mkdir("/a/b", { recursive: true });
    await volume.fs.writeFile("/a/b/f", bytes(UPLOADED));
    expect(await volume.fsck()).toEqual([]);
    // The tables are up to date only once the redo log has been emptied.
    await volume.pass(15 * MINUTE);
    await volume.sql(damage);
    await evictAllDurableObjects();
    expect(await volume.fsck()).toContainEqual(expect.stringMatching(problem));
  });
});

test("a full shard is ENOSPC, and can be read, emptied and used again", async () => {
  env.DURAFS_SHARD_BYTES = MiB;
  onTestFinished(() => void Reflect.deleteProperty(env, "DURAFS_SHARD_BYTES"));
  const volume = await newVolume();
  const { fs } = volume;
  await fs.mkdir("/d");
  await fs.writeFile("/d/0", bytes(32 * KiB));
  // Larger ones would go to R2 as the shard filled.
  const codes = await Promise.all(times(4000, (i) => codeOf(fs.writeFile(`/d/f${i}`, bytes(256)))));
  expect(new Set(codes)).toEqual(new Set(["ok", "ENOSPC"]));
  for (const grow of [
    fs.mkdir("/e"),
    fs.symlink("d", "/link"),
    fs.appendFile("/d/0", "x"),
    fs.writeFile("/d/0", bytes(MiB)),
    fs.setxattr("/d", "user.x", "x"),
  ].map(codeOf)) {
    expect(await grow).toBe("ENOSPC");
  }
  expectBytes(await fs.readFile("/d/0"), bytes(32 * KiB));
  await fs.rename("/d", "/doomed");
  await fs.rm("/doomed", { recursive: true });
  await volume.pass(MINUTE);
  await fs.writeFile("/again", bytes(32 * KiB));
  expect(await volume.fsck()).toEqual([]);
});

test("a schema moves on by its steps, atomically, and never back", async () => {
  const volume = await newVolume();
  await volume.fs.writeFile("/f", "kept");
  await runInDurableObject(volume.stubs()[0], (_, { storage }) => {
    const db = new Database(storage, null);
    const next = [...SHARD_MIGRATIONS, "ALTER TABLE entries ADD COLUMN extra"];
    expect(() => migrate(db, [...next, "NOT SQL"])).toThrow();
    expect(schemaVersion(db)).toBe(SHARD_MIGRATIONS.length);
    migrate(db, next);
    expect(db.all("SELECT key, extra FROM entries")).toEqual([{ key: "f", extra: null }]);
    expect(() => migrate(db, SHARD_MIGRATIONS)).toThrow("deploy the newer release again");
  });
});
