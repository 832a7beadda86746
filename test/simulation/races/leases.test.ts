import { expect, test } from "vitest";
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { directoryOn, newStage, withoutAgents } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];

/** A client that has `A/f` in its cache. */
async function withSubscriber(settings?: object) {
  const stage = await newStage(settings);
  await stage.prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f`);
  const subscriber = await stage.connect("websocket", { cache: "coherent" });
  const { world } = stage.deployment;
  const timed = async (line: string, client?) => {
    const start = world.now;
    return { output: await stage.call(line, client), ms: world.now - start };
  };
  await stage.call(`stat ${A}/f`, subscriber);
  expect(await timed(`stat ${A}/f`, subscriber)).toEqual({ output: "file of 1", ms: 0 });
  return { ...stage, subscriber, timed };
}

test("a name that is held across a split is recalled first", async () => {
  const { splitWithin, prepare, call, subscriber, end } = await withSubscriber({ shards: 1 });
  await splitWithin(0, 300);
  await prepare(`append ${A}/f`);
  expect(await call(`stat ${A}/f`, subscriber)).toBe("file of 2");
  await end();
});

test("a name that is held across a two-shard commit is not served after either half", async () => {
  withoutAgents();
  const { begin, call, intercept, pass, connect, subscriber, end } = await withSubscriber();
  const rename = begin(`rename ${A}/f ${B}/f`);
  const commit = await intercept(/-> shard\/1 finish/);
  await pass(100);
  expect(await call(`stat ${B}/f`, await connect())).toBe("file of 1");
  const stale = begin(`stat ${A}/f`, subscriber);
  await pass(100);
  commit.deliver();
  expect([await stale.end(), await rename.end()]).toEqual(["ENOENT", "ok"]);
  await end();
});

test("a shard that restarts waits out the leases that it has forgotten", async () => {
  const { host, prepare, call, subscriber, end } = await withSubscriber();
  host("shard/1").crash();
  await prepare(`append ${A}/f`);
  expect(await call(`stat ${A}/f`, subscriber)).toBe("file of 2");
  await end();
});

test("a reply that its own recall overtakes is not kept", async () => {
  const { deployment, history, call, subscriber, end } = await withSubscriber();
  const { fs, process } = subscriber;
  const inOneFrame = () =>
    Promise.all([
      history.perform(fs, { op: "stat", path: `${A}/g` }),
      history.perform(fs, { op: "create", path: `${A}/g`, length: 1 }),
    ]);
  await deployment.finish(deployment.start(process, inOneFrame));
  expect(await call(`stat ${A}/g`, subscriber)).toBe("file of 1");
  await end();
});

test.each(["freezes", "dies"])(
  "a subscriber that %s delays one write by one lease",
  async (fate) => {
    const { call, timed, subscriber, end } = await withSubscriber();
    await call(`list ${A}`, subscriber);
    if (fate === "dies") subscriber.process.kill();
    else subscriber.process.freeze(MINUTE);
    const delays = [];
    for (const line of [`append ${A}/f`, `append ${A}/f`, `create ${A}/g`])
      delays.push((await timed(line)).ms);
    expect(delays[0]).toBeGreaterThan(SECOND);
    expect(delays[0]).toBeLessThan(LIMITS.leaseMs + 20);
    expect(Math.max(...delays.slice(1))).toBeLessThan(20);
    if (fate === "freezes") expect(await call(`stat ${A}/f`, subscriber)).toBe("file of 3");
    await end();
  },
);

test("a write to another name, or after a close, waits for nobody", async () => {
  const { deployment, timed, pass, subscriber, end } = await withSubscriber();
  subscriber.process.freeze(100);
  expect((await timed(`create ${A}/g`)).ms).toBeLessThan(20);
  await deployment.finish(deployment.start(subscriber.process, () => subscriber.fs.close()));
  await pass(10);
  expect((await timed(`append ${A}/f`)).ms).toBeLessThan(20);
  await end();
});

test("a cache in use renews its lease, and never waits for that", async () => {
  const { timed, pass, subscriber, end } = await withSubscriber();
  for (let round = 0; round < 40; round++) {
    await pass(300);
    expect((await timed(`stat ${A}/f`, subscriber)).ms).toBe(0);
  }
  await end();
});
