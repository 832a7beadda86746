import { evictAllDurableObjects, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, onTestFinished, test, vi } from "vitest";
import { connect, EPHEMERAL_XATTR } from "../../client-sdk/index.ts";
import { scratchStub } from "../../durable-objects/platform/stubs.ts";
import { scratchIndexOf } from "../../protocol/format/blob-ids.ts";
import { HOUR, SECOND } from "../../protocol/model/limits.ts";
import worker from "../../src/index.ts";
import { SECRET } from "../support/admin.ts";
import { bytes, codeOf, expectBytes, MiB } from "../support/data.ts";
import { newVolume } from "./support.ts";

async function withEphemeralFile() {
  const volume = await newVolume();
  const cf = { continent: "EU", longitude: "2.35" };
  const fetch = async (url, init) => worker.fetch(new Request(url, { ...init, cf }), env);
  const writer = connect({ url: "https://durafs.test", token: SECRET, volume: volume.name, fetch });
  await writer.mkdir("/tmp");
  await writer.setxattr("/tmp", EPHEMERAL_XATTR, "60");
  await writer.writeFile("/tmp/f", bytes(MiB));
  const [{ blob }] = await volume.sql("SELECT blob FROM extents");
  const inScratch = (query: string) =>
    runInDurableObject(scratchStub(env, volume.ref, scratchIndexOf(blob)), (_, { storage }) =>
      storage.sql.exec(query).toArray(),
    );
  return { ...volume, writer, inScratch };
}

test("ephemeral bytes stay near their writer with no R2 call, and are reclaimed", async () => {
  const bucket = Object.getPrototypeOf(env.DURAFS_BUCKET);
  const calls = ["put", "get", "head"].map((method) => vi.spyOn(bucket, method));
  onTestFinished(() => vi.restoreAllMocks());
  const { fs, pass, inScratch } = await withEphemeralFile();
  expectBytes(await fs.readFile("/tmp/f"), bytes(MiB));
  const places = {
    scratch: { weur: MiB },
    inline: 0,
    r2: 0,
    mounted: 0,
    cache: 0,
    locationHint: "weur",
  };
  expect([await fs.locate("/tmp"), calls.flatMap(({ mock }) => mock.calls)]).toEqual([places, []]);

  await pass(62 * SECOND);
  expect(await fs.readdir("/tmp")).toEqual([]);
  await pass(2 * HOUR);
  expect(await inScratch("SELECT offset FROM pieces")).toEqual([]);
});

test("a file whose scratch bytes are lost cannot be made durable, and says so", async () => {
  const { fs, inScratch } = await withEphemeralFile();
  await fs.setxattr("/tmp/f", EPHEMERAL_XATTR, "60");
  await fs.rename("/tmp/f", "/f");
  await inScratch("DELETE FROM pieces");
  expect(await codeOf(fs.removexattr("/f", EPHEMERAL_XATTR))).toBe("EIO");
});

test("a watch hears of a change after its shard has hibernated", async () => {
  const { fs } = await newVolume();
  await using watcher = fs.watch("/");
  await watcher.ready;
  await fs.writeFile("/before", "");
  expect((await watcher.next()).value.filename).toBe("before");
  await evictAllDurableObjects({ webSockets: "hibernate" });
  await fs.writeFile("/after", "");
  expect((await watcher.next()).value.filename).toBe("after");
});
