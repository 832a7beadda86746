import { expect, test } from "vitest";
import { HOUR, LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { codeOf, drain, times } from "../../support/data.ts";
import { SourceBucket } from "../platform/source-bucket.ts";
import { newStage } from "./stage.ts";

async function begin(settings?: object) {
  const stage = await newStage(settings);
  const { deployment, run } = stage;
  const bucket = new SourceBucket(deployment.network, "A");
  deployment.env.A = bucket;
  const route = `/v1/volumes/${deployment.volume}/mounts/w/m`;
  const sources = [{ type: "r2", binding: "A" }];
  const ask = (method: string, body?: object) =>
    deployment.admin.request(method, route, { body: JSON.stringify(body) });
  const admin = await stage.connect();
  await run((fs) => fs.mkdir("/w/m", { recursive: true }));
  return {
    ...{ ...stage, bucket },
    beginAsking: (method: string) =>
      deployment.start(admin.process, () => ask(method, { sources })),
    mount: () => run(() => ask("PUT", { sources })),
    unmount: async () => (await run(() => ask("DELETE"))).status,
    async watch(options = {}, path = "/w", given?) {
      const client = given ?? (await stage.connect("websocket"));
      const { events, cursor } = await run(async (fs) => {
        const events = fs.watch(path, { recursive: true, ...options });
        return { events, cursor: await events.ready };
      }, client);
      const next = async () => (await run(() => events.next(), client)).value;
      return { cursor, next, end: () => run(() => events.return(), client) };
    },
  };
}

test("a mount logs nothing if nobody watches it", async () => {
  const { mount, watch, run, host } = await begin();
  await run((fs) => fs.mkdir("/else"));
  await watch({}, "/else");
  await watch({ recursive: false }, "/w");
  await mount();
  await run((fs) => fs.writeFile("/w/m/f", ""));
  const rows = ["watches", "events"].map((it) => host("mount/0").disk.query(`SELECT * FROM ${it}`));
  expect(rows).toEqual([[], []]);
});

test("a watch that begins just before the mount is made is told to look again", async () => {
  const { deployment, beginAsking, intercept, watch, run } = await begin();
  const mounted = beginAsking("PUT");
  const attach = await intercept(/worker -> coordinator\/\d+ exchange/);
  const watcher = await watch();
  attach.deliver();
  await deployment.finish(mounted);
  await run((fs) => fs.writeFile("/w/m/missed", ""));
  expect(await watcher.next()).toMatchObject({ eventType: "rename", filename: "m" });
  expect(await watcher.next()).toMatchObject({ eventType: "overflow" });
  await run((fs) => fs.writeFile("/w/m/seen", ""));
  expect(await watcher.next()).toMatchObject({ filename: "m/seen" });
});

test("a cursor keeps its place in a mount through splits", async () => {
  const { mount, unmount, watch, run, splitWithin, clearAndEnd } = await begin({ shards: 1 });
  let watcher = await watch();
  let { cursor } = watcher;
  await watcher.end();
  await mount();
  await run((fs) => fs.writeFile("/w/m/a", ""));
  for (const [shard, filename] of [
    [0, "m"],
    [0, "m/a"],
    [1, "m/b"],
    [2, "m"],
  ]) {
    await splitWithin(shard, MINUTE);
    if (filename === "m/b") await run((fs) => fs.writeFile("/w/m/b", ""));
    if (filename === "m/b") expect(await unmount()).toBe(204);
    watcher = await watch({ cursor });
    const event = await watcher.next();
    expect(event).toMatchObject({ eventType: "rename", filename });
    cursor = event.cursor;
    await watcher.end();
  }
  await clearAndEnd();
});

test("a watcher that has been away for too long gives up one mount and finds the next", async () => {
  const { mount, unmount, watch, run, pass, clearAndEnd } = await begin({ shards: 1 });
  await mount();
  const first = await watch();
  await first.end();
  await unmount();
  await pass(2 * LIMITS.watchLogMs);
  await mount();
  const second = await watch({ cursor: first.cursor });
  await pass(SECOND);
  await run((fs) => fs.writeFile("/w/m/f", ""));
  let event = await second.next();
  expect(event.eventType).toBe("overflow");
  while (event.eventType === "overflow") event = await second.next();
  expect([event.filename, event.cursor.split(".").length]).toEqual(["m/f", 3]);
  await second.end();
  await unmount();
  await clearAndEnd();
});

test.for(["websocket", "http"])("over %s, a revoked token's watch in a mount ends", async (way) => {
  const { deployment, mount, watch, connect, run } = await begin();
  await mount();
  const { volume } = deployment;
  const terms = { prefix: "/w/m", access: "read" };
  const { id, token } = await deployment.asAdmin((admin) => admin.createToken(volume, terms));
  const [client, reader] = [await connect(way, { token }), await connect(way, { token })];
  const watcher = await watch({ recursive: false }, "/w/m", client);
  const followed = deployment.start(reader.process, () =>
    codeOf(drain(reader.fs.readStream("/w/m/f", { follow: true, wait: true }))),
  );
  await deployment.world.run(SECOND);
  await run(() => deployment.admin.request("DELETE", `/v1/volumes/${volume}/tokens/${id}`));
  expect([await codeOf(watcher.next()), await deployment.finish(followed)]).toEqual([
    "EACCES",
    "EACCES",
  ]);
});

test("a watch in a mount ends when another volume has taken the name", async () => {
  const { deployment, mount, watch, connect } = await begin();
  await mount();
  const client = await connect("websocket");
  const watcher = await watch({ recursive: false }, "/w/m", client);
  client.process.freeze(MINUTE);
  await deployment.asAdmin(async ({ request, createVolume }) => {
    await request("DELETE", `/v1/volumes/${deployment.volume}`);
    await createVolume(4, deployment.volume);
  });
  expect(await codeOf(watcher.next())).toBe("ESTALE");
});

test("a watch that a mount covers waits for its source", async () => {
  const { bucket, mount, watch, connect, run, pass } = await begin();
  const client = await connect("websocket");
  await run((fs) => fs.mkdir("/w/m/d"));
  const watcher = await watch({ recursive: false }, "/w/m/d", client);
  await run((fs) => fs.rmdir("/w/m/d"));
  await watcher.next();
  client.process.freeze(MINUTE);
  await mount();
  bucket.isDown = true;
  await pass(10 * MINUTE);
  bucket.isDown = false;
  expect(await watcher.next()).toMatchObject({ eventType: "rename", isSelf: true });
  await run((fs) => fs.mkdir("/w/m/d"));
  expect(await watcher.next()).toMatchObject({ eventType: "rename", isSelf: true });
});

test("a follower hears of an outsider's file once somebody has noticed it", async () => {
  const { deployment, bucket, mount, connect, run, pass } = await begin();
  await mount();
  const { fs, process } = await connect("websocket");
  const followed = deployment.start(process, () =>
    drain(fs.readStream("/w/m/d/f", { follow: true, wait: true })),
  );
  await pass(SECOND);
  bucket.store("d/f", new Uint8Array([7]));
  await pass(HOUR);
  await run((fs) => fs.stat("/w/m/d/f"));
  expect([...(await deployment.finish(followed))]).toEqual([7]);
});

test("an unmount that a live file holds up leaves its writer alone", async () => {
  const { deployment, mount, beginAsking, intercept, run, pass } = await begin();
  await mount();
  const writer = await run(async (fs) => fs.writeStream("/w/m/f", { live: true }).getWriter());
  await run(() => writer.write("one"));
  const unmounted = beginAsking("DELETE");
  const held = await intercept(/worker -> mount\/0 outstanding/);
  await run(() => writer.write("two"));
  await pass(LIMITS.liveLeaseMs / 3);
  held.deliver();
  expect((await deployment.finish(unmounted)).status).toBe(502);
  await pass(2 * LIMITS.liveLeaseMs);
  await run(() => writer.close());
  expect(await run((fs) => fs.readFile("/w/m/f", "utf8"))).toBe("onetwo");
});

test("a listing that an unmount cuts short fails", async () => {
  const { bucket, mount, unmount, run } = await begin();
  for (const key of times(LIMITS.listPageEntries + 1, String)) bucket.store(key, new Uint8Array());
  await mount();
  const directory = await run((fs) => fs.opendir("/w/m"));
  await unmount();
  expect(await run(() => codeOf(Array.fromAsync(directory)))).toBe("ENOENT");
});
