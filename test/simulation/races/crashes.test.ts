import { describe, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { UPLOADED } from "../../support/data.ts";
import { crashAtEachStep, directoryOn, newStage } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];
const INNER = directoryOn(3, A);

// Each change comes with the shard that it involves besides shard 1, which owns `A`.
describe.each([
  [`mkdir ${directoryOn(3, A, "new")}`, "shard/3"],
  [`rmdir ${INNER}`, "shard/3"],
  [`remove ${A}`, "shard/3"],
  [`rename ${A}/f ${B}/f`, "shard/2"],
  [`rename ${A} ${B}`, "shard/3"],
])("%s happens once", (line, other) => {
  test.each(["coordinator", "shard/1", other])("if %s crashes at any step", async (victim) => {
    await crashAtEachStep(async (step) => {
      const { deployment, prepare, call, end } = await newStage();
      await prepare(`mkdir ${A}`, `mkdir ${B}`, `mkdir ${INNER}`, `create ${A}/f ${UPLOADED}`);
      const [host] = deployment.hostsOf(victim);
      host.crashAtStep = host.steps + step;
      expect(await call(line), `step ${step}`).toBe("ok");
      const hasCrashed = host.crashes > 0;
      await end();
      return hasCrashed;
    });
  });
});

test("a decision is delivered after a crash, though the caller has gone", async () => {
  const { deployment, prepare, begin, call, intercept, connect, end } = await newStage();
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f`);
  const doomed = await connect();
  begin(`rename ${A}/f ${B}/f`, doomed);
  await intercept(/-> shard\/2 finish/);
  doomed.process.kill();
  for (const host of deployment.hostsOf("coordinator")) host.crash();
  expect([await call(`list ${B}`), await call(`list ${A}`)]).toEqual(["[f:file]", "[]"]);
  await end();
});

test("a late abort does not touch the next attempt", async () => {
  const { prepare, begin, call, intercept, pass, end } = await newStage();
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f`);
  const rename = begin(`rename ${A}/f ${B}/f`);
  (await intercept(/<- shard\/2 claim/)).fail();
  const abort = await intercept(/-> shard\/2 finish/);
  abort.fail();
  const vote = await intercept(/<- shard\/2 claim/);
  abort.deliver();
  await pass(100);
  vote.deliver();
  expect([await rename.end(), await call(`list ${B}`)]).toEqual(["ok", "[f:file]"]);
  await end();
});

test.each([SECOND, 30 * MINUTE])("a prepare %i ms after its abort locks nothing", async (ms) => {
  const { prepare, begin, call, intercept, pass, end } = await newStage();
  await prepare(`mkdir ${A}`);
  const rename = begin(`rename ${A} ${B}`);
  const straggler = await intercept(/-> shard\/1 prepare/);
  straggler.fail();
  expect(await rename.end()).toBe("ok");
  await pass(ms);
  straggler.deliver();
  await pass(100);
  expect(await call(`create ${B}/f`)).toBe("ok");
  await end();
});
