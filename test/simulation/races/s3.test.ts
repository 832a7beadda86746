import { expect, test } from "vitest";
import { equalBytes, toUtf8 } from "../../../protocol/model/bytes.ts";
import { MINUTE, MiB, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, UPLOADED } from "../../support/data.ts";
import { refusal } from "../../support/s3-service.ts";
import { drawFaults } from "../platform/faults.ts";
import { addSource } from "../platform/source-server.ts";
import { newStage } from "./stage.ts";

const BIG = bytes(UPLOADED);

async function mounted(types = ["s3"], settings = {}) {
  const stage = await newStage();
  const { deployment } = stage;
  const sources = types.map((type, index) => addSource(deployment, "AB"[index], type));
  for (const source of sources) {
    source.store("f", toUtf8("old"));
    source.store("big", BIG);
  }
  const ask = (method: string, body?: object, at = "m") =>
    deployment.asAdmin(async ({ request }) => {
      const route = `/v1/volumes/${deployment.volume}/mounts/${at}`;
      const response = await request(method, route, { body: JSON.stringify(body) });
      return { status: response.status, ...JSON.parse((await response.text()) || "{}") };
    });
  const configure = (at = "m") =>
    ask("PUT", { sources: sources.map((it) => it.settings), ...settings }, at);
  expect(await configure()).toMatchObject({ status: 201 });
  const [a, b] = sources;
  const textOf = (key: string) => new TextDecoder().decode(a.objects.get(key)?.bytes);
  return { ...stage, a, b, ask, configure, textOf, world: deployment.world };
}

const CALLS = {
  stat: (fs) => fs.stat("/m/f"),
  listing: (fs) => fs.readdir("/m"),
  read: async (fs) => expect(equalBytes(await fs.readFile("/m/big"), BIG)).toBe(true),
  write: (fs) => fs.writeFile("/m/f", "new"),
  append: (fs) => fs.appendFile("/m/big", "!"),
  rename: (fs) => fs.rename("/m/big", "/m/moved"),
};

test.each([
  ["stat", 503, "SlowDown"],
  ["listing", 429, "TooManyRequests"],
  ["read", 500, "InternalError"],
  ["write", 400, "RequestTimeout"],
  ["append", 502, "BadGateway"],
  ["rename", 504, "GatewayTimeout"],
])("a %s rides out 15 s of %i %s", async (call, status, code) => {
  const { a, run, world } = await mounted();
  const end = world.now + 15 * SECOND;
  a.throttle(15 * SECOND, refusal(status, code));
  await run(CALLS[call]);
  expect(world.now).toBeGreaterThan(end);
});

test("mounting rides out 15 s of throttling", async () => {
  const { a, configure } = await mounted();
  a.throttle(15 * SECOND);
  expect(await configure("again")).toMatchObject({ status: 201 });
});

test.each(["r2", "s3"])("bytes are read once a %s source answers again", async (type) => {
  const { a, run, world } = await mounted([type]);
  const handle = await run((fs) => fs.open("/m/big"));
  a.isDown = true;
  world.after(15 * SECOND, undefined, () => Object.assign(a, { isDown: false }));
  expect(equalBytes(await run(() => handle.readFile()), BIG)).toBe(true);
});

test("a migration waits for the source that it looks its file up in", async () => {
  const { a, b, ask } = await mounted(["s3", "r2"]);
  b.objects.clear();
  a.throttle(10 * SECOND);
  const migration = { action: "migrate", path: "/m/f", source: "B" };
  expect(await ask("POST", migration)).toMatchObject({ status: 200 });
  expect([a.objects.has("f"), b.objects.has("f")]).toEqual([false, true]);
});

test("a throttle that outlasts the client ends in an error that names the source", async () => {
  const { a, run, connect, world, ask, configure, textOf, pass } = await mounted();
  const client = await connect("websocket", { retryMs: 40 * SECOND });
  const handle = await run((fs) => fs.open("/m/big"), client);
  a.throttle(10 * MINUTE);
  const calls = [
    ["ETIMEDOUT", () => handle.readFile()],
    ["EIO", CALLS.stat],
    ["ETIMEDOUT", CALLS.write],
  ];
  for (const [code, call] of calls) {
    const began = world.now;
    const error = await run(call, client).catch((error) => error);
    expect(error).toMatchObject({ code, message: expect.stringMatching(/"A" failed.*503 Slow/) });
    expect((world.now - began) / SECOND).toSatisfy((seconds) => seconds >= 40 && seconds < 50);
  }
  const message = expect.stringMatching(/"A" failed.*503/);
  expect(await configure("other")).toMatchObject({ status: 503, message });
  expect(await ask("GET", undefined, "other")).toMatchObject({ status: 404 });
  await pass(20 * MINUTE);
  expect(textOf("f")).toBe("old");
});

test("nothing is sent before the time that Retry-After names", async () => {
  const { a, run, ask } = await mounted();
  a.throttle(7 * SECOND, refusal(429, "TooManyRequests", { "Retry-After": "8" }));
  a.pageLength = (limit) => limit;
  await run(CALLS.listing);
  expect((await ask("GET")).sources[0].calls).toEqual({ list: 2 });
});

test("a copy in another source is read without waiting for the first", async () => {
  const { a, run, pass, world } = await mounted(["s3", "s3"], { copies: 2 });
  await pass(MINUTE);
  const handle = await run((fs) => fs.open("/m/big"));
  a.throttle(10 * MINUTE);
  const msOf = async (call) => {
    const began = world.now;
    await run(call);
    return world.now - began;
  };
  expect(await msOf(() => handle.readFile())).toBeLessThan(100);
  await pass(2 * SECOND);
  // The first lookup finds out that it is down, and spares the next.
  expect(await msOf(CALLS.read)).toBeLessThan(2.1 * SECOND);
  await pass(2 * SECOND);
  expect(await msOf((fs) => fs.readFile("/m/f"))).toBeLessThan(100);
});

test("what a server lacks is remembered through hibernation, until it is mounted again", async () => {
  const { a, run, pass, host, ask, configure, textOf } = await mounted();
  a.lacks = ["put"];
  await run(CALLS.write);
  await pass(MINUTE);
  host("mount/0").hibernate();
  expect((await ask("GET")).sources).toMatchObject([{ calls: {}, lacks: ["If-Match on PUT"] }]);
  expect(textOf("f")).toBe("new");
  expect((await configure()).sources[0].lacks).toEqual([]);
});

test("an outsider who writes while the server refuses a condition keeps their version", async () => {
  const { a, run, intercept, pass, textOf } = await mounted();
  a.lacks = ["put"];
  await run(CALLS.write);
  const refused = await intercept(/<- A put/);
  a.store("f", toUtf8("theirs"));
  refused.deliver();
  await pass(MINUTE);
  expect([textOf("f"), a.objects.size]).toEqual(["theirs", 3]);
});

test("an outsider who writes while an unconditional put is prepared keeps their version", async () => {
  const { a, run, intercept, pass, textOf } = await mounted();
  a.lacks = ["put"];
  await run(CALLS.write);
  await pass(MINUTE);
  await run((fs) => fs.writeFile("/m/f", BIG));
  const chunkRead = await intercept(/mount\/0 -> bucket get/);
  a.store("f", toUtf8("theirs"));
  chunkRead.deliver();
  await pass(MINUTE);
  expect([textOf("f"), a.objects.size]).toEqual(["theirs", 3]);
});

test("an outsider who comes between the look and the delete keeps their version", async () => {
  const { a, run, intercept, pass, textOf } = await mounted();
  await run((fs) => fs.unlink("/m/f"));
  const deletion = await intercept(/-> A delete/);
  a.store("f", toUtf8("theirs"));
  deletion.deliver();
  await pass(MINUTE);
  expect(textOf("f")).toBe("theirs");
});

test("a stormy run against the simulated server writes all back, and repeats exactly", async () => {
  const data = bytes(8 * MiB + 1);
  async function traceOfRun() {
    const { a, run, pass, ask, world, deployment, textOf } = await mounted();
    const trace = [];
    world.trace = (line) =>
      line.includes(" A ") && trace.push(line.replace(/simulated-[\d-]+/, ""));
    a.drawHabits();
    a.burstChance = 0.1;
    const calm = deployment.network.faults;
    deployment.network.faults = { ...drawFaults(world.random), lose: 0, bucketError: 0.1 };
    for (const call of Object.values(CALLS)) await run(call);
    await run((fs) => fs.writeFile("/m/parts", data));
    await pass(2 * MINUTE);
    deployment.network.faults = calm;
    await deployment.wakeForgotten();
    await pass(20 * MINUTE);
    expect(await ask("GET")).toMatchObject({ dirty: 0, conflicts: [] });
    expect([...a.objects.keys()].sort()).toEqual(["f", "moved", "parts"]);
    expect([textOf("f"), equalBytes(a.objects.get("parts").bytes, data)]).toEqual(["new", true]);
    return trace;
  }
  const first = await traceOfRun();
  expect(first.join("\n")).toMatch(/status:(429|500|503)/);
  expect(await traceOfRun()).toEqual(first);
});
