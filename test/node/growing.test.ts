/** Splits and replicas on the real runtime. */
import { describe, expect, test } from "vitest";
import { History } from "../consistency/history.ts";
import { Caller, drawMix } from "../consistency/workload.ts";
import { bytes, expectBytes, KiB, seeded, times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";

const OPTIONS = [{ cache: "coherent" }, { transport: "websocket" }, { transport: "http" }];

/** Runs checked callers below `/checked` until `isDone`. */
async function checkedWorkload(server, volume: string, mix, isDone: () => Promise<boolean>) {
  const random = seeded(5);
  const history = new History("/checked");
  const clients = OPTIONS.map((options) => server.connect({ volume, ...options }));
  await clients[0].mkdir("/checked");
  const usual = { ...drawMix(random), largeShare: 0.1, hugeShare: 0 };
  const callers = times(
    6,
    (at) => new Caller(history, clients[at % 3], random, { ...usual, ...mix }),
  );
  do {
    await Promise.all(
      callers.map(async (caller) => {
        for (let call = 0; call < 10; call++) expect(await caller.next()).not.toBe("ETIMEDOUT");
      }),
    );
  } while (!(await isDone()));
  await history.readEverything(server.connect({ volume }));
  history.assertLinearizable();
  await Promise.all(clients.map((fs) => fs.close()));
}

describe("by size", () => {
  const server = useServer();

  test("a volume grows from 1 to 16 shards under a checked workload, and no call fails", async () => {
    await server.json("PUT", "/v1/volumes/growing", { splitEntries: 40 });
    const fs = server.connect({ volume: "growing" });
    const contentsOf = (index: number) => bytes(index % 20 ? 100 : 40 * KiB, index);
    const pathOf = (index: number) => `/filler/${Math.floor(index / 4)}/${index}`;
    let written = 0;
    await checkedWorkload(server, "growing", {}, async () => {
      const writes = times(48, () => written++).map(async (index) => {
        await fs.mkdir(pathOf(index).replace(/\/\d+$/, ""), { recursive: true });
        await fs.writeFile(pathOf(index), contentsOf(index));
      });
      await Promise.all(writes);
      return (await server.json("GET", "/v1/volumes/growing")).shards.length >= 16;
    });

    const stranger = server.connect({ volume: "growing" });
    for (let index = 0; index < written; index++) {
      expectBytes(await stranger.readFile(pathOf(index)), contentsOf(index));
    }
    expect(await server.fsck("growing", { deep: true })).toEqual([]);
    expect(server.logs).toEqual([]);
  });
});

describe("by load", () => {
  const server = useServer({ vars: { DURAFS_OBJECT_RATE: 4 } });

  test("a hot directory gets replicas, whose readers see every write", async () => {
    const volume = await server.createVolume();
    const readers = times(6, (at) =>
      server.connect({ volume, transport: at % 2 ? "http" : "websocket" }),
    );
    const writer = server.connect({ volume });
    let shard = { replicas: 0, subscribers: 0 };
    for (let version = 0, replicated = 0; replicated < 30; version++) {
      await writer.writeFile("/hot", String(version));
      for (let round = 0; round < 3; round++) {
        const seen = await Promise.all(readers.map((fs) => fs.readFile("/hot", "utf8")));
        expect(seen).toEqual(times(6, () => String(version)));
      }
      [shard] = (await server.json("GET", `/v1/volumes/${volume}`)).shards;
      if (shard.replicas >= 2 && shard.subscribers >= 1) replicated++;
    }
    expect(shard).toMatchObject({ index: 0, entries: 1, cacheHitRate: expect.any(Number) });
    expect(server.logs).toEqual([]);
  });
});
