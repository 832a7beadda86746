import { expect, test } from "vitest";
import { HOUR, KiB, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { UPLOADED } from "../../support/data.ts";
import { directoryOn, newStage, withoutAgents } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];

test.each([
  ["renamed to another shard", `rename ${A}/f ${B}/f`, `${B}/f`, 300 * KiB],
  ["truncated", `truncate ${A}/f 10`, `${A}/f`, 10],
  ["replaced", `replace ${A}/f 5`, `${A}/f`, 5],
])("a file is %s during its compaction", async (_, line, path, size) => {
  const { prepare, begin, call, intercept, end } = await newStage();
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `append ${A}/f ${150 * KiB}`);
  const append = begin(`append ${A}/f ${150 * KiB}`);
  const put = await intercept(/shard\/1 -> bucket put/);
  await append.end();
  await prepare(line);
  put.deliver();
  expect(await call(`stat ${path}`)).toBe(`file of ${size}`);
  await end();
});

test("a compaction does not commit while a rename holds a copy of the extents", async () => {
  withoutAgents();
  const { prepare, begin, intercept, pass, end } = await newStage();
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `append ${A}/f ${150 * KiB}`);
  begin(`append ${A}/f ${150 * KiB}`);
  const put = await intercept(/shard\/1 -> bucket put/);
  const rename = begin(`rename ${A}/f ${B}/f`);
  const commit = await intercept(/-> shard\/1 finish/);
  put.deliver();
  await pass(SECOND);
  commit.deliver();
  expect(await rename.end()).toBe("ok");
  await end();
});

test("an upload commits after its directory has been swapped for one elsewhere", async () => {
  const { prepare, begin, call, intercept, connect, end } = await newStage();
  await prepare(`mkdir ${A}`, `mkdir ${B}`);
  const write = begin(`replace ${A}/f ${UPLOADED}`, await connect());
  const put = await intercept(/worker -> bucket put/);
  await prepare(`rename ${B} ${A}`);
  put.deliver();
  expect([await write.end(), await call(`stat ${A}/f`)]).toEqual(["ok", `file of ${UPLOADED}`]);
  await end();
});

test("a put that lands after its upload was given up is reclaimed, whatever the grace", async () => {
  const stage = await newStage({ shards: 1 }, { DURAFS_GRACE_SECONDS: 1 });
  const { deployment, begin, call, intercept, connect, pass, end } = stage;
  const write = begin(`replace /f ${UPLOADED}`, await connect("http", { retryMs: 0 }));
  const put = await intercept(/worker -> bucket put/);
  put.fail();
  expect(await write.end()).toBe("ETIMEDOUT");
  await pass(9 * MINUTE);
  put.deliver();
  await pass(SECOND);
  expect([deployment.bucket.objects.size, await call("list /")]).toEqual([1, "[]"]);
  await end();
});

test("the chunks of a client that died are reclaimed", async () => {
  const stage = await newStage(undefined, { DURAFS_BACKLOG_BYTES: 1 });
  const { deployment, begin, intercept, connect, pass, end } = stage;
  const doomed = await connect();
  // The put is never answered, and the Worker would hold on to the memory of a larger one.
  begin(`replace /f ${40 * KiB}`, doomed);
  await intercept(/worker <- bucket put/);
  doomed.process.kill();
  await pass(HOUR);
  expect(deployment.bucket.objects.size).toBe(1);
  await end();
  expect(deployment.bucket.objects.size).toBe(0);
});

test("a reader keeps its version while the file is replaced", async () => {
  const { prepare, begin, intercept, connect, pass, end } = await newStage();
  await prepare(`create /f ${UPLOADED}`);
  const read = begin("read /f", await connect());
  const get = await intercept(/worker -> bucket get/);
  await prepare("replace /f 1");
  await pass(50 * SECOND);
  get.deliver();
  expect(await read.end()).toMatch(`<${UPLOADED}×`);
  await end();
});
