import { expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { codeOf, times, UPLOADED } from "../../support/data.ts";
import { crashAtEachStep, directoryOn, newStage } from "./stage.ts";

// When shard 0 of one splits, the odd slots leave.
const [LEAVES, STAYS] = [directoryOn(1), directoryOn(2)];
const ONE_SHARD = { shards: 1 };

test("a change whose reply was lost is not repeated on the new shard", async () => {
  const { prepare, begin, call, intercept, splitWithin, end } = await newStage(ONE_SHARD);
  await prepare(`mkdir ${LEAVES}`);
  const append = begin(`append ${LEAVES}/f`);
  const reply = await intercept(/worker <- shard\/0/);
  await splitWithin(0, SECOND);
  reply.fail();
  expect([await append.end(), await call(`stat ${LEAVES}/f`)]).toEqual(["ok", "file of 1"]);
  await end();
});

test("owners go with their files and directories, and a sub stays confined", async () => {
  const { prepare, run, splitWithin, end } = await newStage(ONE_SHARD);
  await prepare(`mkdir ${LEAVES}`, `create ${LEAVES}/f`, `create ${LEAVES}/g`);
  const paths = [LEAVES, `${LEAVES}/f`, `${LEAVES}/g`];
  const handle = await run(async (fs) => {
    await fs.chown(paths[0], 1, 2);
    await fs.chown(paths[1], 3, 4);
    return fs.sub(LEAVES, { readOnly: true }).open("/f", "r+");
  });
  await splitWithin(0, SECOND);
  const stats = await run((fs) =>
    Promise.all([...paths.map((path) => fs.stat(path)), handle.stat()]),
  );
  expect(stats.map(({ uid, gid }) => `${uid}:${gid}`)).toEqual(["1:2", "3:4", "0:0", "3:4"]);
  expect(await run(() => codeOf(handle.truncate()))).toBe("EACCES");
  await end();
});

test("a pause waits for a transaction that is itself waiting for one queued here", async () => {
  const { prepare, begin, intercept, connect, split, pass, describe, end } = await newStage();
  const [a, b] = [directoryOn(1), directoryOn(2)];
  await prepare(`mkdir ${a}`, `mkdir ${b}`, `create ${a}/f`, `create ${b}/g`);
  const older = begin(`rename ${a}/f ${b}/g`, await connect());
  const claim = await intercept(/-> shard\/2 claim/);
  const younger = begin(`rename ${b}/g ${a}/h`, await connect());
  const queued = await intercept(/-> shard\/1 claim/);
  await split(1);
  await pass(200);
  claim.deliver();
  await pass(200);
  queued.deliver();
  await pass(SECOND);
  expect([older.output, younger.output]).toEqual(["ok", "ok"]);
  expect((await describe()).shards).toHaveLength(5);
  await end();
});

test("names change around the rows that a split has not yet tidied away", async () => {
  const { deployment, prepare, call, connect, intercept, split, pass, host, end } =
    await newStage(ONE_SHARD);
  const inner = directoryOn(1, LEAVES);
  await prepare(
    `mkdir ${LEAVES}`,
    `mkdir ${inner}`,
    `mkdir ${STAYS}`,
    `create ${LEAVES}/f ${UPLOADED}`,
  );
  await split(0);
  const release = await intercept(/releaseSplit/);
  host("shard/0").alarmDelayMs = MINUTE;
  host("shard/0").crash();
  release.deliver();
  await pass(100);

  // Shard 0 hears nothing of the first, and still has a row for it.
  await prepare(`rmdir ${inner}`, `rename ${LEAVES} /moved`, `rename /moved/f ${STAYS}/f`);
  const again = inner.replace(LEAVES, "/moved");
  await prepare(`rename ${STAYS} ${again}`, `mkdir ${again}/x`);
  expect(deployment.hosts.get("shard/0").disk.query("SELECT * FROM split")).toHaveLength(1);
  expect(await call(`list ${again}`, await connect())).toBe("[f:file,x:directory]");
  await end();
});

test("removing a tree frees no chunk that has gone to the other half", async () => {
  const { prepare, call, intercept, split, pass, host, end } = await newStage(ONE_SHARD);
  const other = directoryOn(3);
  await prepare(`mkdir ${LEAVES}`, `mkdir ${other}`, `create ${LEAVES}/f ${UPLOADED}`);
  await split(0);
  const release = await intercept(/releaseSplit/);
  host("shard/0").alarmDelayMs = MINUTE;
  host("shard/0").crash();
  release.deliver();
  await pass(100);
  await prepare(`rename ${LEAVES}/f ${other}/f`, `remove ${LEAVES}`);
  await end();
  expect(await call(`read ${other}/f`)).toMatch(`<${UPLOADED}×`);
});

test.each([/<- shard\/0 packSplit/, /releaseSplit/, /activateSplit/])(
  "an upload commits while a split is held at %s",
  async (moment) => {
    const { prepare, begin, intercept, split, pass, end } = await newStage(ONE_SHARD);
    await prepare(`mkdir ${LEAVES}`);
    const write = begin(`create ${LEAVES}/f ${UPLOADED}`);
    const put = await intercept(/worker <- bucket put/);
    await split(0);
    const step = await intercept(moment);
    put.deliver();
    await pass(SECOND);
    step.deliver();
    expect(await write.end()).toBe("ok");
    await end();
  },
);

test("a chunk that meets a paused shard is sent again, and no failure is logged", async () => {
  const { deployment, prepare, begin, intercept, split, pass, end } = await newStage(ONE_SHARD);
  await prepare(`mkdir ${LEAVES}`);
  const write = begin(`create ${LEAVES}/f ${UPLOADED}`);
  const admission = await intercept(/-> shard\/0 admitChunk/);
  await split(0);
  const release = await intercept(/-> shard\/0 releaseSplit/);
  const trace: string[] = [];
  deployment.world.trace = (line) => trace.push(line);
  admission.deliver();
  await pass(MINUTE);
  expect(trace).toContainEqual(expect.stringMatching(/<- shard\/0 admitChunk .*kind:busy/));
  expect(trace.filter((line) => line.includes("worker reports"))).toEqual([]);
  release.deliver();
  expect(await write.end()).toBe("ok");
  await end();
});

test.each(["volume", "shard/0", "shard/1"])(
  "a split survives a crash of %s at any step",
  async (victim) => {
    await crashAtEachStep(async (step) => {
      const { deployment, prepare, split, pass, host, describe, end } = await newStage(ONE_SHARD);
      await prepare(
        `mkdir ${LEAVES}`,
        `mkdir ${STAYS}`,
        `create ${LEAVES}/f ${UPLOADED}`,
        `setxattr ${LEAVES}`,
      );
      const provisions = deployment.network.hold(/-> shard\/1 provision/);
      await split(0);
      await pass(100);
      const doomed = host(victim);
      doomed.crashAtStep = doomed.steps + step;
      provisions[0].deliver();
      await prepare(`append ${LEAVES}/f`, `rename ${LEAVES}/f ${STAYS}/f`, `create ${LEAVES}/g`);
      await pass(MINUTE);
      const hasCrashed = doomed.crashes > 0;
      doomed.crashAtStep = undefined;
      expect(
        (await describe()).shards.map(({ entries }) => entries),
        `step ${step}`,
      ).toEqual([3, 1]);
      await end();
      return hasCrashed;
    });
  },
);

test("a split of many batches keeps up with writes", async () => {
  const { deployment, connect, split, pass, describe } = await newStage(ONE_SHARD);
  const { fs, process } = await connect("websocket");
  const run = (work) => deployment.finish(deployment.start(process, work));
  const write = (index) =>
    fs.writeFile(`${index % 2 ? LEAVES : STAYS}/${index}`, new Uint8Array(index * 4));
  await run(async () => {
    await Promise.all([fs.mkdir(LEAVES), fs.mkdir(STAYS)]);
    await Promise.all(times(3000, write));
  });
  await split(0);
  await run(async () => {
    for (let index = 0; index < 200; index += 2) {
      await Promise.all([
        fs.rename(`${STAYS}/${index}`, `${LEAVES}/${index}`),
        write(3001 + index),
      ]);
    }
  });
  await pass(MINUTE);
  expect((await describe()).shards.map(({ entries }) => entries)).toEqual([1402, 1700]);
  expect(await deployment.asAdmin(({ fsck }) => fsck(deployment.volume))).toEqual([]);
});

test("a handle's search for its file is not outrun by a split", async () => {
  const { prepare, begin, call, intercept, splitWithin, end } = await newStage(ONE_SHARD);
  const leavesLater = directoryOn(3);
  await prepare(`mkdir ${leavesLater}`, "create /f", "open /f", `rename /f ${leavesLater}/f`);
  await splitWithin(0, SECOND);
  const stat = begin({ op: "stat", handle: 3 });
  const usage = await intercept(/worker <- shard\/1/);
  await splitWithin(1, SECOND);
  usage.deliver();
  expect([await stat.end(), await call(`stat ${leavesLater}/f`)]).toEqual([
    "file of 1",
    "file of 1",
  ]);
  await end();
});

test("writes that outrun the usual batches leave no long backlog for the pause", async () => {
  const { deployment, run, intercept, split, host, pass, clearAndEnd } = await newStage(ONE_SHARD);
  let files = 0;
  const createMany = () =>
    run((fs) => Promise.all(times(600, () => fs.writeFile(`${LEAVES}/${files++}`, "x"))));
  await run((fs) => fs.mkdir(LEAVES));
  await createMany();
  await createMany();
  await split(0);

  for (;;) {
    const request = await intercept(/-> shard\/0 packSplit/);
    await createMany();
    request.deliver();
    const batch = await intercept(/-> shard\/1 unpackSplit/);
    const [{ phase }] = host("shard/0").disk.query("SELECT phase FROM split");
    batch.deliver();
    if (phase.includes("frozen")) break;
  }
  const batchesInPause = deployment.network.hold(/-> shard\/0 packSplit/);
  await pass(SECOND);
  expect(batchesInPause).toHaveLength(0);
  expect(await run((fs) => fs.readdir(LEAVES))).toHaveLength(files);
  await clearAndEnd();
});
