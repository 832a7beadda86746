import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { CHUNK_BYTES } from "../../protocol/format/chunks.ts";
import { HOUR, MINUTE } from "../../protocol/model/limits.ts";
import { bytes, codeOf, drain, expectBytes, KiB, MiB, times, UPLOADED } from "../support/data.ts";
import { admin, alarmOf, newVolume } from "./support.ts";

const PAST_GRACE = HOUR + 2 * MINUTE;
const TABLES = [
  "entries",
  "extents",
  "xattrs",
  "uploads",
  "garbage",
  "compactions",
  "receipts",
  "redo",
  "transactions",
  "forwards",
];

describe.each([1, 8])("on %i shards", (shards) => {
  test("whatever was deleted, overwritten or abandoned leaves no chunk, row or alarm", async () => {
    const volume = await newVolume(shards);
    const { fs } = volume;
    await fs.mkdir("/tree/a/b", { recursive: true });
    for (const path of [
      "/unlinked",
      "/overwritten",
      "/cut",
      "/replaced",
      "/tree/a/b/f",
      "/moved",
    ]) {
      await fs.writeFile(path, bytes(UPLOADED));
      await fs.setxattr(path, "user.x", "x");
    }
    await Promise.all(times(2500, (i) => fs.writeFile(`/tree/a/${i}`, "x")));
    await fs.writeFile("/overwritten", "small");
    await fs.truncate("/cut");
    await fs.rename("/overwritten", "/replaced");
    await fs.rename("/moved", "/tree/a/b/moved");
    const [aborted, abandoned] = times(2, () => fs.writeStream("/never").getWriter());
    await aborted.write(bytes(CHUNK_BYTES));
    await abandoned.write(bytes(CHUNK_BYTES));
    await expect.poll(async () => (await volume.keys()).length, { timeout: 30_000 }).toBe(8);
    await aborted.abort();
    for (const name of await fs.readdir("/")) await fs.rm(`/${name}`, { recursive: true });

    await volume.pass(HOUR / 2);
    expect(await volume.keys()).toHaveLength(8);
    await volume.pass(PAST_GRACE);
    expect(await volume.keys()).toHaveLength(1);
    await volume.pass(24 * HOUR);
    await volume.pass(PAST_GRACE);
    expect(await volume.keys()).toEqual([]);
    for (const table of TABLES)
      expect(await volume.sql(`SELECT * FROM ${table}`), table).toEqual([]);
    expect(await volume.sql("SELECT ino FROM directories WHERE ino != 1")).toEqual([]);
    expect(await Promise.all(volume.stubs().map(alarmOf))).toEqual(times(shards, () => null));

    abandoned.closed.catch(() => {});
    expect(await codeOf(abandoned.close())).toBe("ETIMEDOUT");
  });

  test("a deleted volume frees its name at once, and its chunks after the grace period", async () => {
    const volume = await newVolume(shards);
    await volume.fs.mkdir("/d");
    await volume.fs.writeFile("/d/f", bytes(MiB));
    const handle = await volume.fs.open("/d/f", "r+");
    expect((await admin.request("DELETE", `/v1/volumes/${volume.name}`)).status).toBe(204);
    expect(await codeOf(volume.fs.stat("/d/f"))).toBe("ENODEV");
    expect(await volume.sql("SELECT name FROM sqlite_master WHERE name NOT LIKE '_cf%'")).toEqual(
      [],
    );

    await admin.createVolume(2, volume.name);
    expect(await volume.fs.readdir("/")).toEqual([]);
    await volume.fs.mkdir("/d");
    await volume.fs.writeFile("/d/f", bytes(MiB, 2));
    expect(await codeOf(handle.write("from the past"))).toBe("ESTALE");
    expect(await volume.keys()).toHaveLength(1);
    await volume.pass(PAST_GRACE);
    expect(await volume.keys()).toEqual([]);
    expectBytes(await volume.fs.readFile("/d/f"), bytes(MiB, 2));
  });

  test("a handle finds its file long after a rename took it to another shard", async () => {
    const volume = await newVolume(shards);
    const file = await volume.fs.open("/f", "a");
    let path = "/f";
    for (const name of "abc") {
      await volume.fs.mkdir(`/${name}`);
      await volume.fs.rename(path, `/${name}/f`);
      path = `/${name}/f`;
      await volume.pass(HOUR);
      expect(await volume.sql("SELECT * FROM forwards")).toEqual([]);
      await file.write(name);
    }
    expect(await volume.fs.readFile(path, "utf8")).toBe("abc");
  });
});

describe("compaction", () => {
  test("appends move to R2, and the file's bytes and etag stay", async () => {
    const volume = await newVolume();
    const whole = bytes(6 * MiB);
    for (let at = 0; at < whole.length; at += 64 * KiB) {
      await volume.fs.appendFile("/log", whole.subarray(at, at + 64 * KiB));
    }
    const before = await volume.fs.stat("/log");
    await volume.pass(MINUTE);
    await volume.pass(PAST_GRACE);
    const [{ extents, backlog }] = await volume.sql("SELECT extents, backlog FROM entries");
    expect(backlog).toBeLessThan(256 * KiB);
    expect(extents).toBeLessThan(20);
    expect((await volume.keys()).length).toBeLessThanOrEqual(extents);
    expect(await volume.fs.stat("/log")).toEqual(before);
    expectBytes(await volume.fs.readFile("/log"), whole);
    expect(await volume.fsck({ deep: true })).toEqual([]);
  });

  test("a chunk that is mostly cut off is rewritten small", async () => {
    const volume = await newVolume();
    await volume.fs.writeFile("/f", bytes(CHUNK_BYTES));
    await volume.fs.truncate("/f", 100 * KiB);
    await volume.pass(MINUTE);
    await expect
      .poll(() => volume.sql("SELECT * FROM compactions"), { timeout: 30_000 })
      .toEqual([]);
    await volume.pass(PAST_GRACE);
    const [key, ...others] = await volume.keys();
    expect([(await env.DURAFS_BUCKET.head(key)).size, others]).toEqual([100 * KiB + 32, []]);
    expectBytes(await volume.fs.readFile("/f"), bytes(CHUNK_BYTES).subarray(0, 100 * KiB));
  });
});

test("a reader slower than the grace period gets ESTALE, and no bytes of the new version", async () => {
  const volume = await newVolume();
  await volume.fs.writeFile("/f", bytes(6 * CHUNK_BYTES));
  const stream = volume.fs.readStream("/f");
  const reader = stream.getReader();
  await reader.read();
  reader.releaseLock();
  await volume.fs.writeFile("/f", new Uint8Array(6 * CHUNK_BYTES));
  await volume.pass(PAST_GRACE);
  expect(await codeOf(drain(stream))).toBe("ESTALE");
});
