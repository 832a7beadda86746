import { expect, test } from "vitest";
import { EPHEMERAL_XATTR } from "../../../client-sdk/public.ts";
import { HOUR, KiB, LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, codeOf, drain, expectBytes, times } from "../../support/data.ts";
import { directoryOn, newStage, withoutAgents } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];
const rowsOf = ({ deployment }, table) =>
  deployment.hostsOf("shard").flatMap(({ disk }) => disk.query(`SELECT * FROM ${table}`));

async function watching(stage, path, options = {}, client?) {
  const watcher = client ?? (await stage.connect("websocket"));
  const { events } = await stage.run(async (fs) => {
    const events = fs.watch(path, options);
    return { events, cursor: await events.ready };
  }, watcher);
  return {
    next: async () => (await stage.run(() => events.next(), watcher)).value,
    end: () => stage.run(() => events.return(), watcher),
  };
}

test("a quiet watch leaves its shard free to hibernate, and nothing is logged elsewhere", async () => {
  const stage = await newStage();
  const { deployment, prepare, pass, host, clearAndEnd } = stage;
  await prepare(`mkdir ${A}`, `mkdir ${B}`);
  const watcher = await watching(stage, A);
  await prepare(`create ${B}/f`);
  await pass(HOUR);
  const calls = deployment.network.hold(/->/);
  await pass(HOUR);
  deployment.network.removeTraps();
  const shard = host("shard/1");
  expect([calls, rowsOf(stage, "events"), shard.isBusy, shard.disk.alarm]).toEqual([
    [],
    [],
    false,
    null,
  ]);

  shard.hibernate();
  await prepare(`create ${A}/f`);
  expect(await watcher.next()).toMatchObject({ eventType: "rename", filename: "f" });
  await watcher.end();
  await clearAndEnd();
});

test("an event does not overtake one whose commit is late at its shard", async () => {
  withoutAgents();
  const stage = await newStage();
  const { prepare, run, intercept, clearAndEnd } = stage;
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/first`);
  const watcher = await watching(stage, A);
  const { fs, process } = await stage.connect();
  const both = stage.deployment.start(process, async () => {
    await fs.rename(`${A}/first`, `${B}/first`);
    await fs.writeFile(`${A}/second`, "");
  });
  (await intercept(/-> shard\/1 finish/)).fail();
  await run(() => both);
  expect([await watcher.next(), await watcher.next()].map((it) => it.filename)).toEqual([
    "first",
    "second",
  ]);
  await watcher.end();
  await clearAndEnd();
});

/** Leaves a shard's log as that many more writes would have. */
function fillLog(shard, laterByMs = 0) {
  shard.disk.query(
    `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${LIMITS.watchLogEvents})
     INSERT INTO events SELECT seq + i, watch, slot, touch, name, expires + ${laterByMs}
     FROM n, (SELECT * FROM events ORDER BY seq DESC LIMIT 1)`,
  );
  shard.hibernate();
}

test.each([
  ["has been away for too long", (stage) => stage.pass(2 * LIMITS.watchLogMs)],
  [
    "is too far behind",
    async ({ host, prepare }) => {
      fillLog(host("shard/1"));
      // Compaction rings the alarm.
      await prepare(`append ${A}/f ${200 * KiB}`, `append ${A}/f ${200 * KiB}`);
    },
  ],
])("a watcher that %s is told so, and carries on", async (_, fallBehind) => {
  const stage = await newStage();
  const { prepare, pass, clearAndEnd } = stage;
  await prepare(`mkdir ${A}`);
  const first = await watching(stage, A);
  await prepare(`create ${A}/f`, `append ${A}/f`);
  const { cursor } = await first.next();
  await first.end();
  await fallBehind(stage);
  await pass(SECOND);
  expect(rowsOf(stage, "events").length).toBeLessThanOrEqual(LIMITS.watchLogEvents);

  const second = await watching(stage, A, { cursor });
  expect(await second.next()).toMatchObject({ eventType: "overflow", filename: null });
  await prepare(`create ${A}/g`);
  expect(await second.next()).toMatchObject({ eventType: "rename", filename: "g" });
  await second.end();
  await clearAndEnd();
});

test.each([
  ["its events expire", LIMITS.watchLogMs + 2 * MINUTE, true],
  ["its watch lapses", 2 * LIMITS.watchLogMs, false],
])("a full log is deleted in turns of bounded size when %s", async (_, ms, isWatched) => {
  const stage = await newStage();
  const { prepare, pass, host, clearAndEnd } = stage;
  await prepare(`mkdir ${A}`);
  const watcher = await watching(stage, A);
  await prepare(`create ${A}/f`);
  await watcher.next();
  if (!isWatched) await watcher.end();
  fillLog(host("shard/1"), isWatched ? 0 : 24 * LIMITS.watchLogMs);
  await pass(ms);
  expect(rowsOf(stage, "events").length).toBe(0);
  if (isWatched) await watcher.end();
  await clearAndEnd();
});

test("a watch ends when its token is revoked, and tells nothing of what is above its scope", async () => {
  const stage = await newStage();
  const { deployment, prepare, connect, run, clearAndEnd } = stage;
  await prepare(`mkdir ${A}`, `mkdir ${A}/in`);
  const { volume } = deployment;
  const { id, token } = await deployment.asAdmin((admin) =>
    admin.createToken(volume, { prefix: `${A}/in`, access: "read" }),
  );
  const scoped = await connect("websocket", { token });
  expect(await run((fs) => codeOf(fs.watch(A).ready), scoped)).toBe("EACCES");
  const watcher = await watching(stage, `${A}/in`, { recursive: true }, scoped);
  await prepare(
    `create ${A}/secret`,
    `rename ${A} ${B}`,
    `create ${B}/in/moved-away`,
    `rename ${B} ${A}`,
  );
  const itself = { eventType: "rename", filename: "in", isSelf: true };
  expect([await watcher.next(), await watcher.next()]).toMatchObject([itself, itself]);
  await deployment.asAdmin(({ request }) =>
    request("DELETE", `/v1/volumes/${volume}/tokens/${id}`),
  );
  expect(await codeOf(watcher.next())).toBe("EACCES");
  await clearAndEnd();
});

test("a quiet live writer keeps its readers waiting, and a dead one fails them within its lease", async () => {
  const { deployment, connect, run, pass, clearAndEnd } = await newStage();
  const [writer, reader] = [await connect("websocket"), await connect("websocket")];
  await run((fs) => fs.writeStream("/f", { live: true }).getWriter().write("part"), writer);
  let outcome: string;
  void deployment.start(reader.process, async () => {
    outcome = await codeOf(drain(reader.fs.readStream("/f", { follow: true })));
  });
  await pass(10 * MINUTE);
  expect(outcome).toBeUndefined();
  writer.process.kill();
  await pass(LIMITS.liveLeaseMs + SECOND);
  expect(outcome).toBe("EPIPE");
  await clearAndEnd();
});

test("a client that closes breaks its idle live files at once", async () => {
  const { connect, run, clearAndEnd } = await newStage();
  const writer = await connect("websocket");
  await run((fs) => fs.writeStream("/f", { live: true }).getWriter().write("part"), writer);
  await run((fs) => fs.close(), writer);
  expect(await run((fs) => codeOf(fs.readFile("/f")))).toBe("EPIPE");
  await clearAndEnd();
});

test("an ephemeral file lives for its time from its last write, and watchers hear it go", async () => {
  const stage = await newStage();
  const { deployment, run, pass, connect, clearAndEnd } = stage;
  const cached = await connect("websocket", { cache: "coherent" });
  const names = () => run((fs) => fs.readdir(A), cached);
  await run(async (fs) => {
    await fs.mkdir(A);
    await fs.writeFile(`${A}/older`, "");
    await fs.setxattr(A, EPHEMERAL_XATTR, "60");
    for (const name of ["brief", "marked", "rewritten"])
      await fs.writeFile(`${A}/${name}`, bytes(KiB));
    await fs.setxattr(`${A}/marked`, EPHEMERAL_XATTR, "600");
  });
  await pass(59 * SECOND);
  await run((fs) => fs.appendFile(`${A}/rewritten`, "+"));
  const watcher = await watching(stage, A);
  expect(await names()).toEqual(["brief", "marked", "older", "rewritten"]);
  expect(await watcher.next()).toMatchObject({ eventType: "rename", filename: "brief" });
  expect(await names()).toEqual(["marked", "older", "rewritten"]);
  await pass(10 * MINUTE);
  expect([await names(), deployment.bucket.objects.size]).toEqual([["older"], 0]);
  await watcher.end();
  await clearAndEnd();
});

test("an upload that outlasts its directory's mark ends up durable", async () => {
  const { deployment, connect, run, intercept, clearAndEnd } = await newStage();
  await run((fs) => fs.mkdir(A).then(() => fs.setxattr(A, EPHEMERAL_XATTR, "60")));
  const { fs, process } = await connect();
  const written = deployment.start(process, () => fs.writeFile(`${A}/f`, bytes(50 * KiB)));
  const put = await intercept(/-> scratch\/\d+ put/);
  await run((fs) => fs.removexattr(A, EPHEMERAL_XATTR));
  put.deliver();
  await deployment.finish(written);
  expect(await run((fs) => fs.locate(A))).toMatchObject({ r2: 50 * KiB });
  await clearAndEnd();
});

test("a moved directory's bytes reach R2 while other directories keep moving", async () => {
  const { run, pass, host, clearAndEnd } = await newStage({ shards: 1 });
  await run(async (fs) => {
    for (const path of ["/tmp", "/tmp/out", "/0"]) await fs.mkdir(path);
    await fs.setxattr("/tmp", EPHEMERAL_XATTR, "3600");
    // More than one alarm reviews, and all ahead of the file that moves.
    await Promise.all(times(501, (index) => fs.writeFile(`/tmp/${index}`, "")));
    await fs.writeFile("/tmp/out/f", bytes(KiB));
  });
  // So that a directory moves between any two alarms.
  host("shard/0").alarmDelayMs = SECOND;
  await run((fs) => fs.rename("/tmp/out", "/out"));
  for (let step = 0; step < 10; step++) {
    await run((fs) => fs.rename(`/${step}`, `/${step + 1}`));
    await pass(SECOND / 2);
  }
  expect(await run((fs) => fs.locate("/out"))).toMatchObject({ r2: KiB });
  host("shard/0").alarmDelayMs = 0;
  await clearAndEnd();
});

test("a shard that crashes while it moves bytes to R2 soon takes that up again", async () => {
  const { deployment, connect, run, host, intercept, clearAndEnd } = await newStage({ shards: 1 });
  await run((fs) => fs.writeFile("/f", "").then(() => fs.setxattr("/f", EPHEMERAL_XATTR, "600")));
  await run((fs) => fs.writeFile("/f", bytes(KiB)));
  const { fs, process } = await connect();
  const cleared = deployment.start(process, () => fs.removexattr("/f", EPHEMERAL_XATTR));
  await intercept(/shard\/0 -> scratch\/\d+ read/);
  host("shard/0").crash();
  await deployment.finish(cleared, MINUTE);
  await clearAndEnd();
});

test("full scratch spills to R2, and lost scratch is EIO", async () => {
  const stage = await newStage(undefined, { DURAFS_SCRATCH_BYTES: 200 * KiB });
  const { deployment, connect, run, clearAndEnd } = stage;
  await run(async (fs) => {
    await fs.setxattr("/", EPHEMERAL_XATTR, "600");
    await fs.writeFile("/fits", bytes(50 * KiB));
    await fs.writeFile("/spills", bytes(300 * KiB));
    await fs.setxattr("/fits", EPHEMERAL_XATTR, "600");
  });
  const places = { scratch: { unknown: 50 * KiB }, r2: 300 * KiB, inline: 0 };
  expect(await run((fs) => fs.locate("/"))).toMatchObject({ ...places, cache: 350 * KiB });
  const other = await connect();
  expect(await run((fs) => fs.locate("/"), other)).toMatchObject({ ...places, cache: 0 });

  for (const { disk } of deployment.hostsOf("scratch")) {
    if (disk.query("SELECT 1 FROM sqlite_master").length > 0) disk.query("DELETE FROM pieces");
  }
  expectBytes(await run((fs) => fs.readFile("/spills"), other), bytes(300 * KiB));
  expect(await run((fs) => codeOf(fs.readFile("/fits")), other)).toBe("EIO");
  // Its writer has kept what it wrote.
  expectBytes(await run((fs) => fs.readFile("/fits")), bytes(50 * KiB));
  await run((fs) => fs.rm("/fits").then(() => fs.removexattr("/", EPHEMERAL_XATTR)));
  await clearAndEnd();
});
