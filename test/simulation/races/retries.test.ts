import { expect, test } from "vitest";
import { HOUR, SECOND } from "../../../protocol/model/limits.ts";
import { directoryOn, newStage } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];

test("a change whose reply was lost is not repeated after its directory has moved", async () => {
  const { prepare, begin, call, intercept, connect, end } = await newStage();
  const other = await connect();
  await prepare(`mkdir ${A}`);
  const append = begin(`append ${A}/f`);
  const reply = await intercept(/worker <- shard\/1/);
  expect(await call(`rename ${A} ${B}`, other)).toBe("ok");
  expect(await call(`mkdir ${A}`, other)).toBe("ok");
  reply.fail();
  expect(await append.end()).toBe("ok");
  expect([await call(`stat ${B}/f`), await call(`list ${A}`)]).toEqual(["file of 1", "[]"]);
  await end();
});

test("a delayed original does not run after its retry has run elsewhere", async () => {
  const { prepare, begin, call, intercept, connect, pass, end } = await newStage();
  const other = await connect();
  await prepare(`mkdir ${A}`, `mkdir ${B}`);
  const append = begin(`append ${A}/f`);
  const original = await intercept(/worker -> shard\/1/);
  await call(`rename ${A} /aside`, other);
  await call(`rename ${B} ${A}`, other);
  original.fail();
  expect(await append.end()).toBe("ok");

  await call(`rename ${A} ${B}`, other);
  await call(`rename /aside ${A}`, other);
  original.deliver();
  await pass(SECOND);
  expect([await call(`stat ${B}/f`), await call(`list ${A}`)]).toEqual(["file of 1", "[]"]);
  await end();
});

test("a copy that outlives its receipt is refused", async () => {
  const { begin, call, intercept, pass, host, end } = await newStage();
  const append = begin("append /f");
  const message = await intercept(/worker -> shard\/0/);
  message.deliver();
  expect(await append.end()).toBe("ok");
  await pass(HOUR);
  expect(host("shard/0").disk.query("SELECT * FROM receipts")).toEqual([]);
  message.deliver();
  await pass(SECOND);
  expect(await call("stat /f")).toBe("file of 1");
  await end();
});

test("of two exclusive creates in one frame, one wins", async () => {
  const { deployment, history, connect, intercept, end } = await newStage();
  const { fs, process } = await connect();
  const create = () => history.perform(fs, { op: "create", path: "/f", length: 1 });
  const both = deployment.start(process, () => Promise.all([create(), create()]));
  (await intercept(/worker -> shard\/0/)).deliver();
  const further = deployment.network.hold(/worker -> shard/);
  expect((await deployment.finish(both)).map(({ output }) => output)).toEqual(["ok", "EEXIST"]);
  expect(further).toEqual([]);
  await end();
});
