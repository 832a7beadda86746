/** When a volume grows, when it does not, and what it costs at rest. */
import { expect, test } from "vitest";
import { HOUR, KiB, LIMITS, MINUTE, MiB, SECOND } from "../../protocol/model/limits.ts";
import { times } from "../support/data.ts";
import { sleep } from "./platform/world.ts";
import { newStage } from "./races/stage.ts";

/** A tenth of production, so that a tenth of the calls saturates an object. */
const SLOW_OBJECTS = { DURAFS_OBJECT_RATE: 100 };

async function begin(settings = {}, variables = {}) {
  const stage = await newStage(settings, variables);
  const { deployment } = stage;
  const { fs, process } = await stage.connect("websocket");
  return {
    ...stage,
    run: (work) => deployment.finish(deployment.start(process, () => work(fs))),

    /** Each client calls 20 times a second. */
    async load(clients: number, seconds: number, call, options = {}) {
      const all = [];
      for (let index = 0; index < clients; index++)
        all.push(await stage.connect("websocket", options));
      const loop = async (fs, index) => {
        for (let round = 0; round < 20 * seconds; round++)
          await Promise.all([call(fs, index, round), sleep(50)]);
      };
      await deployment.finish(
        Promise.all(
          all.map(({ fs, process }, at) => deployment.start(process, () => loop(fs, at))),
        ),
      );
    },

    async shape() {
      const { shards } = await stage.describe();
      return { shards: shards.length, replicas: shards.reduce((sum, it) => sum + it.replicas, 0) };
    },
  };
}

async function plant(fs, directories: number, files: number, bytes = 1) {
  for (let index = 0; index < directories; index++) {
    await fs.mkdir(`/d${index}`);
    await Promise.all(
      times(files, (file) => fs.writeFile(`/d${index}/${file}`, new Uint8Array(bytes))),
    );
  }
}

test("shards split until each is below splitEntries", async () => {
  const { run, pass, describe } = await begin({ splitEntries: 100 });
  await run((fs) => plant(fs, 60, 10));
  await pass(MINUTE);
  const { shards, usage } = await describe();
  expect(usage.entries).toBe(660);
  expect(Math.max(...shards.map(({ entries }) => entries))).toBeLessThan(115);
  expect(shards.length).toBeLessThan(20);
});

test("a shard splits on bytes", async () => {
  const { run, pass, shape } = await begin({}, { DURAFS_SHARD_BYTES: 8 * MiB });
  await run((fs) => plant(fs, 20, 5, 30 * KiB));
  await pass(MINUTE);
  expect((await shape()).shards).toBeGreaterThan(1);
});

test("one big directory splits nothing, and its small files go to R2 as the shard fills", async () => {
  const stage = await begin({ splitEntries: 50 }, { DURAFS_SHARD_BYTES: 4 * MiB });
  await stage.run((fs) => plant(fs, 1, 300, 30 * KiB));
  await stage.pass(MINUTE);
  expect((await stage.shape()).shards).toBe(1);
  expect(stage.deployment.bucket.objects.size).toBeGreaterThan(200);
  expect(await stage.run((fs) => fs.readFile("/d0/299"))).toHaveLength(30 * KiB);
});

test("there is a cap on shards", async () => {
  const { run, pass, shape } = await begin({ shards: 128, splitEntries: 2 });
  await run((fs) => plant(fs, 700, 1));
  await pass(MINUTE);
  expect((await shape()).shards).toBe(LIMITS.shards);
});

test("sustained load on many directories splits, and a short burst does not", async () => {
  const { run, load, shape } = await begin({}, SLOW_OBJECTS);
  await run((fs) => plant(fs, 32, 1));
  const call = (fs, client, round) => fs.stat(`/d${(client * 5 + round) % 32}/0`);
  await load(8, 2, call);
  expect(await shape()).toEqual({ shards: 1, replicas: 0 });
  await load(8, 20, call);
  expect((await shape()).shards).toBeGreaterThan(1);
  expect((await shape()).shards).toBeLessThan(6);
});

test.each([
  ["writes to one directory", 8, (fs, client) => fs.writeFile(`/d0/${client}`, "")],
  [
    "one client",
    1,
    (fs, _, round) =>
      Promise.all(times(9, (n) => sleep(5 * n).then(() => fs.stat(`/d${round % 8}/0`)))),
  ],
])("nothing grows for %s", async (_, clients, call) => {
  const { run, load, shape } = await begin({}, SLOW_OBJECTS);
  await run((fs) => plant(fs, 8, 1));
  await load(clients, 10, call);
  expect(await shape()).toEqual({ shards: 1, replicas: 0 });
});

test("replicas of a hot directory follow its load, and at rest nothing is left running", async () => {
  const { deployment, run, load, shape, pass, describe } = await begin({}, SLOW_OBJECTS);
  await run((fs) => plant(fs, 1, 4));
  const read = (fs, _, round) => fs.readFile(`/d0/${round % 4}`);
  await load(5, 5, read);
  expect(await shape()).toEqual({ shards: 1, replicas: 2 });
  await load(20, 10, read);
  expect((await shape()).replicas).toBeGreaterThan(5);
  expect((await describe()).shards[0].load).toBeLessThan(100);
  await load(2, 2, read, { cache: "coherent" });

  // Every client is still connected.
  expect(await pass(HOUR)).toBe("idle");
  for (const { name, isBusy, disk } of deployment.hosts.values()) {
    expect([name, isBusy, disk.alarm]).toEqual([name, false, null]);
  }
  expect(await shape()).toEqual({ shards: 1, replicas: 0 });
});

test("reads are hedged away from a replica that has stalled", async () => {
  const { deployment, run, load } = await begin({}, SLOW_OBJECTS);
  const { world } = deployment;
  await run((fs) => plant(fs, 1, 1));
  let slowestMs = 0;
  world.after(6 * SECOND, undefined, () => deployment.hosts.get("replica/0").stall(MINUTE));
  await load(10, 10, async (fs) => {
    const start = world.now;
    await fs.stat("/d0/0");
    slowestMs = Math.max(slowestMs, world.now - start);
  });
  expect(slowestMs).toBeLessThan(100);
});

test.each(["http", "websocket"])(
  "over %s, an overloaded shard gets few, big frames",
  async (transport) => {
    const { deployment, connect, pass } = await begin();
    const { network, world } = deployment;
    const { fs, process } = await connect(transport);
    let tries = 0;
    world.trace = (line) => {
      tries += Number(/worker -> shard\/0/.test(line));
    };
    network.faults = { ...network.faults, overload: 1 };
    const calls = deployment.start(process, () =>
      Promise.all(times(200, (n) => fs.writeFile(`/${n}`, ""))),
    );
    await pass(20 * SECOND);
    expect(tries).toBeLessThan(50);
    network.faults = { ...network.faults, overload: 0 };
    expect(await deployment.finish(calls)).toHaveLength(200);
  },
);

test("a client that knew a bigger volume of this name carries on with the new one", async () => {
  const { deployment, run } = await begin({ shards: 8 });
  await run((fs) => plant(fs, 8, 1));
  await deployment.asAdmin(async ({ request, json }) => {
    await request("DELETE", `/v1/volumes/${deployment.volume}`);
    await json("PUT", `/v1/volumes/${deployment.volume}`, { splitEntries: 4 });
  });
  await run((fs) => plant(fs, 8, 2));
  expect(await run((fs) => fs.readdir("/", { recursive: true }))).toHaveLength(24);
});

test("deleting a volume clears the shards that splits have made", async () => {
  const { deployment, run, pass } = await begin({ splitEntries: 4 });
  await run((fs) => plant(fs, 12, 2));
  await deployment.asAdmin(({ request }) => request("DELETE", `/v1/volumes/${deployment.volume}`));
  expect(await pass(2 * HOUR)).toBe("idle");
  const tables = deployment
    .hostsOf("shard")
    .map(({ disk }) => disk.query("SELECT name FROM sqlite_master"));
  expect(tables.length).toBeGreaterThan(1);
  expect(tables.flat()).toEqual([]);
});
