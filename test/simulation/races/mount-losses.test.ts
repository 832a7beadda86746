/** Failures and other writers at the worst moment, and directories too large for one turn. */
import { expect, test } from "vitest";
import { fromUtf8, toUtf8 } from "../../../protocol/model/bytes.ts";
import { MINUTE, MiB, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, codeOf, times } from "../../support/data.ts";
import { addSource } from "../platform/source-server.ts";
import { sleep } from "../platform/world.ts";
import { newStage } from "./stage.ts";

async function mounted(objects: Record<string, string>, type = "r2", settings = {}) {
  const stage = await newStage({ shards: 1 });
  const { deployment } = stage;
  const bucket = addSource(deployment, "A", type);
  for (const [key, text] of Object.entries(objects)) bucket.store(key, toUtf8(text));
  await stage.pass(MINUTE);
  const ask = (method: string, route: string, body?: object) =>
    deployment.asAdmin(async ({ request }) => {
      const url = `/v1/volumes/${deployment.volume}${route}`;
      const response = await request(method, url, { body: JSON.stringify(body) });
      return { status: response.status, ...JSON.parse((await response.text()) || "{}") };
    });
  const mounting = await ask("PUT", "/mounts/m", { sources: [bucket.settings], ...settings });
  expect(mounting.status).toBe(201);
  return {
    ...{ ...stage, bucket, ask },
    sync: () => ask("POST", "/mounts/m", { action: "sync" }),
    contents: () =>
      Object.fromEntries([...bucket.objects].map(([key, it]) => [key, fromUtf8(it.bytes)])),
  };
}

const manyKeys = (count: number) => Object.fromEntries(times(count, (n) => [`d/${n}`, "x"]));

test("a recursive remove that cannot list all of its tree removes none of it", async () => {
  const objects = { "d/a": "A", "d/z/b": "B" };
  const { deployment, connect, intercept, bucket, pass, contents } = await mounted(objects);
  const { fs, process } = await connect("http", { retryMs: SECOND });
  const removal = deployment.start(process, () => codeOf(fs.rm("/m/d", { recursive: true })));
  const listing = await intercept(/-> A list d\/z/);
  bucket.isDown = true;
  listing.deliver();
  expect(await deployment.finish(removal)).not.toBe("ok");
  bucket.isDown = false;
  await pass(10 * MINUTE);
  expect(contents()).toEqual(objects);
});

test("a large recursive remove ends after a crash, and nobody sees it half done", async () => {
  const { deployment, connect, run, host, pass, contents } = await mounted(manyKeys(700));
  await run((fs) => fs.stat("/m/d"));
  const { disk } = host("mount/0");
  const { fs, process } = await connect();
  void deployment.start(process, () => fs.rm("/m/d", { recursive: true }));
  const hasBegun = () => !disk.isDirty && disk.query("SELECT 1 FROM dirty LIMIT 1").length > 0;
  await deployment.world.run(MINUTE, hasBegun);
  expect(disk.query("SELECT 1 FROM dirty").length).toBeLessThan(700);
  process.kill();
  host("mount/0").crash();
  expect(await run((fs) => codeOf(fs.stat("/m/d/99")))).toBe("ENOENT");
  await pass(10 * MINUTE);
  expect(contents()).toEqual({});
});

test("a listing on S3 goes on from request to request, within the Free plan's 50", async () => {
  const { run, bucket } = await mounted(manyKeys(300), "s3");
  bucket.pageLength = () => 2;
  expect((await run((fs) => fs.readdir("/m/d"))).length).toBe(300);
});

test("a copy survives the delete that another mount of its object sends at the same moment", async () => {
  const { deployment, run, ask, bucket, pass, contents } = await mounted({ "2026/f": "only" });
  await ask("PUT", "/mounts/year", { sources: [{ ...bucket.settings, prefix: "2026/" }] });
  await run(async (fs) => {
    await fs.writeFile("/year/f", await fs.readFile("/m/2026/f"));
    await fs.unlink("/m/2026/f");
  });
  const held = deployment.network.hold(/-> A (put|delete)/, 2);
  await deployment.world.run(MINUTE, () => held.length === 2);
  const [put, removal] = ["put", "delete"].map((it) =>
    held.find(({ label }) => label.includes(it)),
  );
  put.deliver();
  await pass(100);
  removal.deliver();
  await pass(MINUTE);
  expect(contents()).toEqual({ "2026/f": "only" });
});

test("a move between two bindings of one bucket keeps the only copy", async () => {
  const { deployment, ask, bucket, pass, contents } = await mounted({ f: "only" });
  deployment.env.B = bucket;
  await ask("PUT", "/mounts/m", { sources: [bucket.settings, { type: "r2", binding: "B" }] });
  await ask("POST", "/mounts/m", { action: "migrate", path: "/m/f", source: "B" });
  await pass(10 * MINUTE);
  expect(contents()).toEqual({ f: "only" });
});

test.each(["<- A begin", "<- A part"])(
  "deleting the volume at '%s' leaves no upload open",
  async (step) => {
    const { run, intercept, ask, bucket, pass } = await mounted({});
    await run((fs) => fs.writeFile("/m/f", bytes(8 * MiB + 1)));
    const reply = await intercept(new RegExp(step));
    expect(await ask("DELETE", "")).toEqual({ status: 204 });
    reply.deliver();
    await pass(MINUTE);
    expect([bucket.objects.size, bucket.uploads.size]).toEqual([0, 0]);
  },
);

test("two syncs of a handle put its key a second apart", async () => {
  const { run, bucket } = await mounted({});
  await run(async (fs) => {
    await using handle = await fs.open("/m/f", "w");
    for (const text of ["one", "two"]) await handle.write(text).then(() => handle.sync());
  });
  const [first, second] = bucket.history;
  expect(fromUtf8(second.bytes)).toBe("onetwo");
  expect(second.uploaded - first.uploaded).toBeGreaterThanOrEqual(SECOND);
});

test.each([
  ["put", (fs) => fs.writeFile("/m/f", "new"), ["f"]],
  ["complete", (fs) => fs.writeFile("/m/f", bytes(8 * MiB + 1)), ["f"]],
  ["delete", (fs) => fs.unlink("/m/f"), []],
])("a sync rides out a throttle that begins at its %s", async (step, change, keys) => {
  const { deployment, run, bucket, sync } = await mounted({ f: "old" }, "s3");
  await run(change);
  const held = deployment.network.hold(new RegExp(`-> A ${step}`));
  const throttleWhenHeld = () => {
    if (held.length === 0) return deployment.world.after(10, undefined, throttleWhenHeld);
    bucket.throttle(SECOND);
    held[0].deliver();
  };
  throttleWhenHeld();
  expect(await sync()).toMatchObject({ status: 200, dirty: 0, conflicts: [] });
  expect([held.length, [...bucket.objects.keys()]]).toEqual([1, keys]);
});

test("a live file that has broken off leaves its mount idle, until it is kept", async () => {
  const { run, pass, ask, contents } = await mounted({});
  await run(async (fs) => {
    const writer = fs.writeStream("/m/f", { live: true }).getWriter();
    await writer.write("part");
    await sleep(SECOND);
    await writer.abort();
  });
  expect(await pass(48 * 60 * MINUTE)).toBe("idle");
  expect(await ask("GET", "/mounts/m")).toMatchObject({ failing: 1 });
  await run((fs) => fs.truncate("/m/f", 4));
  await pass(MINUTE);
  expect(contents()).toEqual({ f: "part" });
});

test("of two requests for one mount, the slower does not take the mount away", async () => {
  const { deployment, connect, run, intercept, ask, pass, bucket, contents } = await mounted({});
  const settings = { sources: [{ ...bucket.settings, prefix: "n/" }] };
  const route = `/v1/volumes/${deployment.volume}/mounts/n`;
  const { process } = await connect();
  const slower = deployment.start(process, () => deployment.admin.json("PUT", route, settings));
  await (await intercept(/<- mount\/1 configure/)).deliver();
  const absence = await intercept(/worker <- shard\/0 exchange/);
  await ask("PUT", "/mounts/n", settings);
  await run((fs) => fs.writeFile("/n/f", "written"));
  absence.deliver();
  await deployment.finish(slower);
  await pass(MINUTE);
  expect(contents()).toEqual({ "n/f": "written" });
});

test("an outsider's file that outlasts a remove shows at once, also after a sleep", async () => {
  const { run, bucket, sync, host, pass } = await mounted({ "d/a": "A" }, "r2", {
    cacheSeconds: 3600,
  });
  await run((fs) => fs.readdir("/m").then(() => fs.rm("/m/d", { recursive: true })));
  bucket.store("d/a", toUtf8("theirs"));
  await sync();
  await pass(MINUTE);
  host("mount/0").hibernate();
  expect(await run((fs) => fs.readdir("/m", { recursive: true }))).toEqual(["d", "d/a"]);
});

test("a file shows in a directory that was empty when its source's summary was made", async () => {
  const { deployment, run, ask, sync, bucket, pass } = await mounted({ "d/old": "x" });
  const other = addSource(deployment, "B", "r2");
  await ask("PUT", "/mounts/m", { sources: [bucket.settings, other.settings] });
  await run((fs) => fs.unlink("/m/d/old"));
  await sync();
  await run((fs) => fs.writeFile("/m/d/new", "written"));
  await ask("POST", "/mounts/m", { action: "refresh" });
  await pass(SECOND);
  await sync();
  await pass(2 * MINUTE);
  expect(await run((fs) => fs.readFile("/m/d/new", "utf8"))).toBe("written");
});

test("a directory that is removed while its first file is being put stays away", async () => {
  const { run, intercept, sync, host, contents } = await mounted({}, "r2", { cacheSeconds: 3600 });
  await run(async (fs) => {
    await fs.readdir("/m");
    await fs.mkdir("/m/d");
    await fs.writeFile("/m/d/f", "new");
  });
  const put = await intercept(/-> A put/);
  await run((fs) => fs.rm("/m/d", { recursive: true }));
  put.deliver();
  await sync();
  host("mount/0").hibernate();
  expect([await run((fs) => fs.readdir("/m")), contents()]).toEqual([[], {}]);
});

test("a directory that is made again while its marker is being deleted keeps its files", async () => {
  const settings = { cacheSeconds: 3600, writeBackSeconds: 1 };
  const { run, intercept, pass, contents } = await mounted({ "d/": "" }, "r2", settings);
  await run((fs) => fs.rm("/m/d", { recursive: true }));
  let deletion = await intercept(/-> A delete d\/$/);
  await run(async (fs) => {
    await fs.mkdir("/m/d");
    await fs.writeFile("/m/d/new", "written");
  });
  await pass(5 * SECOND);
  // The file is written back between the tries.
  for (let tries = 0; tries < 3; tries++) {
    deletion.fail();
    deletion = await intercept(/-> A delete d\/$/);
  }
  expect(contents()).toHaveProperty(["d/new"]);
  deletion.deliver();
  await pass(MINUTE);
  expect(await run((fs) => fs.readdir("/m/d"))).toEqual(["new"]);
  expect(await run((fs) => fs.readFile("/m/d/new", "utf8"))).toBe("written");
  expect(contents()).toEqual({ "d/new": "written" });
});
