/** Background work goes on, though the platform does not deliver an alarm or gives one up. */
import { expect, test } from "vitest";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { HOUR, KiB, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, times } from "../../support/data.ts";
import { addSource } from "../platform/source-server.ts";
import { directoryOn, newStage } from "./stage.ts";

test("a remove that takes several alarms is reclaimed, and compaction goes on after it", async () => {
  const { run, pass, host, clearAndEnd } = await newStage({ shards: 1 });
  await run(async (fs) => {
    await fs.mkdir("/d");
    await Promise.all(times(5000, (number) => fs.writeFile(`/d/${number}`, "")));
    await fs.rm("/d", { recursive: true });
  });
  await pass(10 * SECOND);
  expect(host("shard/0").disk.query("SELECT * FROM entries").length).toBe(0);
  await run(async (fs) => {
    for (let appends = 0; appends < 40; appends++) await fs.appendFile("/log", bytes(128 * KiB));
  });
  await clearAndEnd();
});

test("a mount whose alarm was given up writes back once it is used", async () => {
  const { deployment, run, pass, host } = await newStage();
  const bucket = addSource(deployment, "A", "r2");
  const route = `/v1/volumes/${deployment.volume}/mounts/m`;
  await deployment.asAdmin(({ json }) => json("PUT", route, { sources: [bucket.settings] }));
  await run((fs) => fs.writeFile("/m/f", "new"));
  host("mount/0").abandonAlarm();
  await pass(HOUR);
  expect(bucket.objects.size).toBe(0);
  await run((fs) => fs.stat("/m/f"));
  await pass(SECOND);
  expect(bucket.objects.get("f")?.bytes).toEqual(toUtf8("new"));
});

test("an alarm that is stored and does not come is set again", async () => {
  const { prepare, pass, host, deployment, call, end } = await newStage({ shards: 1 });
  await prepare("mkdir /d", "create /d/f");
  const shard = host("shard/0");
  shard.alarmDelayMs = 24 * HOUR;
  await prepare("remove /d");
  shard.alarmDelayMs = 0;
  await pass(MINUTE);
  expect(shard.disk.alarm).toBeLessThan(deployment.world.now);
  await call("list /");
  await pass(SECOND);
  expect(shard.disk.query("SELECT * FROM entries")).toEqual([]);
  await end();
});

test("a coordinator whose alarm was given up is woken when its lock holds a call up", async () => {
  const { begin, connect, intercept, call, host, end } = await newStage();
  const [impatient, path] = [await connect("http", { retryMs: 0 }), directoryOn(1)];
  const mkdir = begin(`mkdir ${path}`, impatient);
  const { label } = await intercept(/-> shard\/0 finish/);
  host(label.split(" ")[0]).abandonAlarm();
  expect(await mkdir.end()).toBe("ETIMEDOUT");
  expect(await call(`stat ${path}`)).toBe("directory");
  await end();
});

test("a coordinator is woken too by a rename that gives way to its lock at once", async () => {
  const { deployment, begin, prepare, connect, intercept, call, host, end } = await newStage();
  const impatient = await connect("http", { retryMs: 0 });
  const [from, to] = [directoryOn(1), directoryOn(2)];
  await prepare(`mkdir ${from}`, `mkdir ${to}`, `create ${from}/f`, `create ${from}/g`);
  const first = begin(`rename ${from}/f ${to}/f`, impatient);
  const { label } = await intercept(/-> shard\/2 finish/);
  const sleeper = label.split(" ")[0];
  host(sleeper).abandonAlarm();
  await first.end();
  await deployment.world.run(MINUTE);
  expect(await call(`rename ${from}/g ${to}/f`)).toBe("ok");
  await end();
});

test("a volume whose alarm was given up is woken by the shard that its split has paused", async () => {
  const { connect, prepare, split, intercept, call, host, end } = await newStage({ shards: 1 });
  const client = await connect("websocket");
  await prepare("create /f");
  await call("stat /f", client);
  await split(0);
  const release = await intercept(/-> shard\/0 releaseSplit/);
  host("volume").abandonAlarm();
  release.fail();
  expect(await call("stat /f", client)).toBe("file of 1");
  await end();
});
