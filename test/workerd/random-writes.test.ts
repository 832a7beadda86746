import { env } from "cloudflare:workers";
import { expect, onTestFinished, test, vi } from "vitest";
import { bulkMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { HOUR, MINUTE } from "../../protocol/model/limits.ts";
import { bytes, drain, expectBytes, KiB, MiB, seeded } from "../support/data.ts";
import { newVolume } from "./support.ts";

const PAGE = 4 * KiB;

function spyOnBucket(method: "get" | "put") {
  const spy = vi.spyOn(Object.getPrototypeOf(env.DURAFS_BUCKET), method);
  onTestFinished(() => spy.mockRestore());
  return spy.mock;
}

/** A volume with one file, and a copy of what that file has to hold. */
async function begin(size: number) {
  const volume = await newVolume();
  const expected = bytes(size);
  await volume.fs.writeFile("/f", expected);
  const file = await volume.fs.open("/f", "r+");
  const { below } = seeded(1);
  let serial = 0;
  const writePage = () => {
    const [page, position] = [bytes(PAGE, ++serial), below(size / PAGE) * PAGE];
    expected.set(page, position);
    return file.write(page, 0, PAGE, position);
  };
  async function scatter(count: number) {
    for (let done = 0; done < count; done++) await writePage();
    await volume.pass(MINUTE);
    await expect
      .poll(() => volume.sql("SELECT * FROM compactions"), { timeout: 60_000 })
      .toEqual([]);
  }
  return { ...volume, expected, scatter };
}

test("random writes send R2 under ten times their size, and leave no chunk behind", async () => {
  const { fs, expected, scatter, pass, keys, sql, fsck } = await begin(8 * MiB);
  const puts = spyOnBucket("put");
  await scatter(1200);
  const putBytes = puts.calls.reduce((sum, [, body]) => sum + body.length, 0);
  expect(putBytes).toBeGreaterThan(expected.length);
  expect(putBytes).toBeLessThan(10 * 1200 * PAGE);
  expectBytes(await fs.readFile("/f"), expected);

  await pass(2 * HOUR);
  const used = "SELECT DISTINCT blob, blob_offset >> 22 FROM extents WHERE blob IS NOT NULL";
  expect(await keys()).toHaveLength((await sql(used)).length);
  expect(await fsck({ deep: true })).toEqual([]);
});

test("a file in hundreds of pieces is read with a few fetches, even if memory runs out", async () => {
  const { fs, expected, scatter, sql } = await begin(16 * MiB);
  await scatter(300);
  expect((await sql("SELECT 1 FROM extents WHERE blob IS NOT NULL")).length).toBeGreaterThan(400);
  const gets = spyOnBucket("get");
  for (const read of [() => fs.readFile("/f"), () => drain(fs.readStream("/f"))]) {
    const before = gets.calls.length;
    expectBytes(await read(), expected);
    expect(gets.calls.length - before).toBeLessThan(20);
  }

  const stream = fs.readStream("/f", { end: 2 * MiB - 1 });
  const reader = stream.getReader();
  const { value: first } = await reader.read();
  reader.releaseLock();
  expect(bulkMemory.heldBytes).toBeGreaterThan(MiB);
  const rest = await bulkMemory.run(40 * MiB, () => drain(stream));
  expectBytes(rest, expected.subarray(first.length, 2 * MiB));
});

test("a damaged chunk does not keep later writes from reaching R2", async () => {
  const { fs, scatter, keys, sql } = await begin(MiB);
  await env.DURAFS_BUCKET.delete(await keys());
  await scatter(200);
  const [{ backlog }] = await sql("SELECT backlog FROM entries");
  expect(backlog).toBeLessThan(256 * KiB);
  expect((await fs.stat("/f")).size).toBe(MiB);
});
