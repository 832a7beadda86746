/** Files that commit in their shard in one call, and move to R2 afterwards. */
import { expect, test } from "vitest";
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { bytes, codeOf, expectBytes, KiB, times } from "../../support/data.ts";
import { crashAtEachStep, directoryOn, newStage } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];
const SIZE = 100 * KiB;

/** A stage that counts the messages that match a pattern. */
async function tracedStage(...settings: Parameters<typeof newStage>) {
  const stage = await newStage(...settings);
  const trace: string[] = [];
  stage.deployment.world.trace = (line) => trace.push(line);
  const count = (pattern: RegExp) => trace.filter((line) => pattern.test(line)).length;
  return { ...stage, count, places: () => stage.run((fs) => fs.locate("/")) };
}

test.each([LIMITS.inlineFileBytes + 1, SIZE, LIMITS.inlineWriteBytes])(
  "a file of %i bytes waits in its shard, and then moves to R2 unchanged",
  async (size) => {
    const { run, pass, places, clearAndEnd } = await tracedStage();
    await run((fs) => fs.writeFile("/f", bytes(size)));
    const before = await run((fs) => fs.stat("/f"));
    await pass(10 * SECOND);
    expect(await places()).toMatchObject({ inline: size, r2: 0 });
    await pass(15 * SECOND);
    expect(await places()).toMatchObject({ inline: 0, r2: size });
    expect(await run((fs) => fs.stat("/f"))).toEqual(before);
    expectBytes(await run((fs) => fs.readFile("/f")), bytes(size));
    await clearAndEnd();
  },
);

test("a file that is soon replaced or deleted costs no put, and neither does a short log", async () => {
  const { prepare, pass, count, end } = await tracedStage();
  await prepare(`create /gone ${SIZE}`, `append /log ${SIZE}`, "unlink /gone");
  for (let round = 0; round < 10; round++) {
    await prepare(`replace /f ${SIZE}`);
    await pass(10 * SECOND);
  }
  expect(count(/-> bucket put/)).toBe(0);
  await pass(MINUTE);
  expect(count(/-> bucket put/)).toBe(1);
  await end();
});

test.each([
  ["appended to", `append ${A}/f 10`, SIZE + 10],
  ["patched", { op: "patch", path: `${A}/f`, offset: 10, length: 10 } as const, SIZE],
  ["renamed to another shard", `rename ${A}/f ${B}/f`, SIZE],
])("a file that is %s while it waits still reaches R2", async (_, wish, size) => {
  const { prepare, call, pass, places, end } = await tracedStage();
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f ${SIZE}`);
  expect(await call(wish)).toBe("ok");
  await pass(MINUTE);
  expect(await places()).toMatchObject({ inline: 0, r2: size });
  await end();
});

test("a file that is replaced during its put keeps the new bytes, and moves those", async () => {
  const { prepare, intercept, pass, places, end } = await tracedStage();
  await prepare(`create /f ${SIZE}`);
  const put = await intercept(/shard\/\d -> bucket put/);
  await prepare(`replace /f ${SIZE}`);
  put.deliver();
  await pass(MINUTE);
  expect(await places()).toMatchObject({ inline: 0, r2: SIZE });
  await end();
});

test("files that wait go along in a split", async () => {
  const { prepare, splitWithin, pass, places, end } = await tracedStage({ shards: 1 });
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f ${SIZE}`, `create ${B}/f ${SIZE}`);
  await splitWithin(0, 5 * SECOND);
  expect(await places()).toMatchObject({ inline: 2 * SIZE, r2: 0 });
  await pass(MINUTE);
  expect(await places()).toMatchObject({ inline: 0, r2: 2 * SIZE });
  await end();
});

test("the move survives a crash of the shard at any step", async () => {
  await crashAtEachStep(async (step) => {
    const { prepare, pass, host, places, end } = await tracedStage({ shards: 1 });
    await prepare(`create /f ${SIZE}`, `create /g ${SIZE}`);
    const shard = host("shard/0");
    shard.crashAtStep = shard.steps + step;
    await pass(MINUTE);
    const hasCrashed = shard.crashes > 0;
    shard.crashAtStep = undefined;
    await pass(5 * MINUTE);
    expect(await places()).toMatchObject({ inline: 0, r2: 2 * SIZE });
    await end();
    return hasCrashed;
  });
});

test("six files move at once, and a log that is being written goes before the rest", async () => {
  const { deployment, run, pass, places, clearAndEnd } = await tracedStage({ shards: 1 });
  const size = 33 * KiB;
  await run((fs) => Promise.all(times(300, (index) => fs.writeFile(`/${index}`, bytes(size)))));
  const puts = times(7, () => deployment.network.hold(/shard\/0 -> bucket put/));
  await pass(25 * SECOND);
  expect(puts.flat()).toHaveLength(6);

  await run((fs) => fs.appendFile("/log", bytes(256 * KiB)));
  puts[0][0].deliver();
  await pass(SECOND);
  puts[6][0].deliver();
  const later = deployment.network.hold(/shard\/0 -> bucket put/);
  await pass(SECOND);
  expect(await places()).toMatchObject({ r2: size + 256 * KiB });

  for (const put of [...puts.slice(1, 6).flat(), ...later]) put.deliver();
  await pass(MINUTE);
  expect(await places()).toMatchObject({ inline: 0 });
  await clearAndEnd();
});

test("a shard that holds its fill has files uploaded, until it has caught up", async () => {
  const stage = await tracedStage({ shards: 1 }, { DURAFS_BACKLOG_BYTES: 3 * SIZE });
  const { prepare, pass, places, host, connect, call, end } = stage;
  await prepare(...times(5, (index) => `create /${index} ${SIZE}`), "create /small 1000");
  expect(await places()).toMatchObject({ inline: 3 * SIZE + 1000, r2: 2 * SIZE });
  host("shard/0").crash();
  await call(`create /restarted ${SIZE}`, await connect());
  expect(await places()).toMatchObject({ inline: 3 * SIZE + 1000, r2: 3 * SIZE });
  await pass(MINUTE);
  await call(`create /later ${SIZE}`, await connect());
  expect(await places()).toMatchObject({ inline: SIZE + 1000, r2: 6 * SIZE });
  await end();
});

test("after a refusal, the next files in that directory are not sent twice", async () => {
  const { run, count, clearAndEnd } = await tracedStage({ shards: 1 }, { DURAFS_BACKLOG_BYTES: 1 });
  await run((fs) => fs.mkdir("/d"));
  const callsFor = async (path: string) => {
    const before = count(/-> shard\/0 /);
    await run((fs) => fs.writeFile(path, bytes(SIZE)));
    return count(/-> shard\/0 /) - before;
  };
  const calls = [await callsFor("/d/a"), await callsFor("/d/b"), await callsFor("/c")];
  expect(calls).toEqual([4, 3, 4]);
  await clearAndEnd();
});

test("a transaction that would move too many waiting bytes has them put in R2 at once", async () => {
  const { run, connect, clearAndEnd } = await tracedStage();
  const contents = bytes(LIMITS.inlineWriteBytes);
  const names = times(LIMITS.transactionMovedBytes / contents.length + 1, String);
  await run(async (fs) => {
    await Promise.all([fs.mkdir(A), fs.mkdir(B)]);
    await Promise.all(names.map((name) => fs.writeFile(`${A}/${name}`, contents)));
  });
  const moveAll = (tx) =>
    Promise.all(names.map((name) => tx.rename(`${A}/${name}`, `${B}/${name}`)));
  const client = await connect("http", { retryMs: 8 * SECOND });
  expect(await run((fs) => codeOf(fs.transaction(moveAll)), client)).toBe("ok");
  expect(await run((fs) => fs.readdir(B))).toHaveLength(names.length);
  await clearAndEnd();
});
