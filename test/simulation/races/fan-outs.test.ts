/** Calls to many objects. The simulation itself ends a run in which a request makes over 1,000. */
import { describe, expect, test, vi } from "vitest";
import { HOUR, KiB, LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { replicaEndpoint } from "../../../protocol/wire/endpoints.ts";
import { times } from "../../support/data.ts";
import { openSocket, STAT_ROOT } from "./raw-socket.ts";
import { directoryOn, newStage } from "./stage.ts";

/** A batch, the request that set it off, and that request's call to the Volume. */
const MOST_OPEN = 64 + 2;

/** A stage that notes every call, and in which those that match `failing` fail. */
async function watchedStage(settings: object) {
  const stage = await newStage(settings);
  const { network, world, volume } = stage.deployment;
  const traffic = { labels: [], open: 0, mostOpen: 0, failing: /^$/ };
  const call = network.call.bind(network);
  vi.spyOn(network, "call").mockImplementation((callee, what, serve, options) => {
    const label = `${world.current.name} -> ${callee} ${what}`;
    traffic.labels.push(label);
    traffic.mostOpen = Math.max(traffic.mostOpen, ++traffic.open);
    const fail = (_, respond) => respond({ error: new Error("Network connection lost.") });
    const answer = call(callee, what, traffic.failing.test(label) ? fail : serve, options);
    return answer.finally(() => traffic.open--);
  });
  const request = async (method: string, path = "", body?: object) => {
    const init = { body: JSON.stringify(body) };
    const send = (admin) => admin.request(method, `/v1/volumes/${volume}${path}`, init);
    return (await stage.deployment.asAdmin(send)).status;
  };
  return {
    ...stage,
    traffic,
    request,
    count: (pattern: RegExp) => traffic.labels.filter((label) => pattern.test(label)).length,
    newToken: () => stage.deployment.asAdmin((admin) => admin.createToken(volume)),
  };
}

describe("revoking a token", () => {
  test("calls no idle replica, and repeats only the call that failed", async () => {
    const { deployment, traffic, request, count, newToken, pass } = await watchedStage({
      shards: 64,
    });
    const { id, token } = await newToken();
    const socket = await openSocket(deployment, { role: "coordinator", index: 5 }, token);
    traffic.failing = /coordinator\/5 dismiss/;
    await request("DELETE", `/tokens/${id}`);
    await pass(20 * SECOND);
    expect(count(/shard.* dismiss/)).toBe(2 * 64);
    expect(count(/replica/)).toBe(0);
    expect(count(traffic.failing)).toBeGreaterThan(10);
    expect(traffic.mostOpen).toBeLessThanOrEqual(MOST_OPEN);
    traffic.failing = /^$/;
    await pass(2 * SECOND);
    expect(socket.isClosed).toBe(true);
    expect(await pass(HOUR)).toBe("idle");
  });

  test("goes on over several alarms to the replicas of shards that do not answer", async () => {
    const { traffic, request, count, newToken, pass } = await watchedStage({ shards: 64 });
    traffic.failing = /shard.* dismiss/;
    await request("DELETE", `/tokens/${(await newToken()).id}`);
    await pass(5 * SECOND);
    expect(count(/replica.* dismiss/)).toBe(64 * LIMITS.replicasPerShard);
  });

  test.for(["busy", "idle", "hibernating"])(
    "ends its socket to a replica that is %s",
    async (how) => {
      const { deployment, request, newToken, pass, host } = await watchedStage({ shards: 1 });
      const { id, token } = await newToken();
      const socket = await openSocket(deployment, replicaEndpoint(0, 3), token);
      for (let second = 0; how === "busy" && second < 12; second++, await pass(SECOND)) {
        expect(await socket.ask(STAT_ROOT)).toBe("answered");
      }
      await request("DELETE", `/tokens/${id}`);
      await pass(how === "busy" ? SECOND : 9 * SECOND);
      if (how === "hibernating") host("replica/3").hibernate();
      expect(await socket.ask(STAT_ROOT)).toBe("closed");
    },
  );

  test("does not wait for a split that is stuck on a shard", async () => {
    const { deployment, request, newToken, split, intercept, pass } = await watchedStage({
      shards: 4,
    });
    const { id, token } = await newToken();
    const socket = await openSocket(deployment, { role: "shard", index: 2 }, token);
    await split(1);
    await intercept(/packSplit/);
    await request("DELETE", `/tokens/${id}`);
    await pass(2 * SECOND);
    expect(socket.isClosed).toBe(true);
  });
});

test("a shard that misses a survey holds up no other, and alone is asked again", async () => {
  const stage = await watchedStage({ shards: 4, quotaBytes: 100 * KiB });
  const { traffic, count, prepare, call, pass } = stage;
  const [a, b] = [directoryOn(1), directoryOn(2)];
  await prepare(`mkdir ${a}`, `mkdir ${b}`);
  traffic.failing = /shard\/3 reportBytes/;
  await prepare(`append ${a}/f ${100 * KiB}`);
  await pass(3 * SECOND);
  expect(await call(`create ${b}/f`)).toBe("EDQUOT");
  traffic.labels.length = 0;
  await pass(MINUTE);
  expect(new Set(traffic.labels)).toEqual(new Set(["volume -> shard/3 reportBytes"]));
  traffic.failing = /^$/;
  expect(await pass(48 * HOUR)).toBe("idle");
  expect(count(/shard\/3 setShare/)).toBe(1);
});

test("the largest volume is described and deleted in batches, and only failures are repeated", async () => {
  const { deployment, traffic, request, count, pass, host } = await watchedStage({
    shards: LIMITS.shards,
  });
  const mounts = 900;
  await deployment.asAdmin(async () => {
    host("volume").disk.query(
      "INSERT INTO mounts SELECT key, 'm', 0 FROM json_each(?)",
      JSON.stringify(times(mounts, () => 0)),
    );
  });
  expect(await request("GET")).toBe(200);
  traffic.failing = /shard\/7 retire/;
  expect(await request("DELETE")).toBeGreaterThanOrEqual(500);
  await pass(20 * SECOND);
  traffic.failing = /^$/;
  expect(await pass(48 * HOUR)).toBe("idle");
  expect([count(/shard\/6 retire/), count(/mount.* retire/)]).toEqual([1, mounts]);
  expect(count(/shard\/7 retire/)).toBeGreaterThan(1);
  expect(traffic.mostOpen).toBeLessThanOrEqual(MOST_OPEN);
  expect(await request("GET")).toBe(404);
});

test("creating a volume repeats only the shard that failed", async () => {
  const { traffic, request, count, pass } = await watchedStage({ shards: 1 });
  await request("DELETE");
  traffic.failing = /shard\/2 provision/;
  expect(await request("PUT", "", { shards: 4 })).toBeGreaterThanOrEqual(500);
  traffic.failing = /^$/;
  await pass(20 * SECOND);
  expect(times(4, (shard) => count(RegExp(`shard/${shard} provision`)))).toEqual([1, 1, 2, 1]);
  expect(await request("GET")).toBe(200);
});

test("a coordinator repeats its decision only to the shard that missed it", async () => {
  const { traffic, count, prepare, begin, pass, end } = await watchedStage({ shards: 4 });
  await prepare("mkdir /a");
  traffic.labels.length = 0;
  traffic.failing = /shard\/3 finish/;
  const rename = begin("rename /a /b");
  await pass(10 * SECOND);
  expect(count(/shard\/[012] finish/)).toBe(3);
  traffic.failing = /^$/;
  expect(await rename.end()).toBe("ok");
  await end();
});

describe("a split", () => {
  const leaves = directoryOn(1);

  test("sends no row through the Volume", async () => {
    const { count, prepare, split, pass, end } = await watchedStage({ shards: 1 });
    await prepare(`mkdir ${leaves}`, `create ${leaves}/f`);
    await split(0);
    await pass(SECOND);
    expect(count(/volume -> .*packSplit/)).toBe(0);
    expect(count(/coordinator.* -> .*packSplit/)).toBeGreaterThan(0);
    await end();
  });

  test.for([/<- shard\/0 packSplit/, /<- shard\/1 unpackSplit/, /releaseSplit/, /activateSplit/])(
    "is finished after its coordinator is lost at %s",
    async (moment) => {
      const { prepare, split, intercept, host, pass, describe, end } = await newStage({
        shards: 1,
      });
      await prepare(`mkdir ${leaves}`, `create ${leaves}/f`);
      await split(0);
      const { label } = await intercept(moment);
      host(label.split(" ")[0]).crash();
      await pass(MINUTE);
      expect((await describe()).shards.map(({ entries }) => entries)).toEqual([1, 1]);
      await end();
    },
  );
});
