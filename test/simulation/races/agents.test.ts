/** The shortcuts of two-phase commit: a claim that also votes, an agent that decides, and batches. */
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { ShardObject } from "../../../durable-objects/shard/index.ts";
import { HOUR, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { times } from "../../support/data.ts";
import { crashAtEachStep, directoryOn, newStage, withoutAgents } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];
const RENAME = `rename ${A}/f ${B}/f`;

/** For `RENAME`, shard 2 claims and votes, and shard 1 is the agent. */
async function furnished() {
  const stage = await newStage();
  await stage.prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f`);
  const crashCoordinators = () => {
    for (const host of stage.deployment.hostsOf("coordinator")) host.crash();
  };
  const listings = async () => [await stage.call(`list ${A}`), await stage.call(`list ${B}`)];
  return { ...stage, crashCoordinators, listings };
}

/** Notes the messages that coordinators send to shards from now on. */
function noteMessages({ network }) {
  const call = vi.spyOn(network, "call");
  const isMessage = ([, what]) => /^(claim|prepare|finish|answerAll)$/.test(what);
  return () => call.mock.calls.filter(isMessage).map(([to, what]) => `${to} ${what}`);
}

test.each([
  [`mkdir ${directoryOn(3, A)}`, ["shard/1 claim", "shard/3 prepare", "shard/1 finish"]],
  [RENAME, ["shard/1 claim", "shard/2 claim", "shard/1 prepare", "shard/2 finish"]],
])("%s takes the fewest messages", async (line, expected) => {
  const { deployment, call, end } = await furnished();
  const messages = noteMessages(deployment);
  expect([await call(line), messages()]).toEqual(["ok", expected]);
  await end();
});

test("an agent's lost answer is found out, and the caller hears of the commit", async () => {
  const { begin, intercept, listings, end } = await furnished();
  const rename = begin(RENAME);
  (await intercept(/<- shard\/1 prepare/)).fail();
  expect([await rename.end(), await listings()]).toEqual(["ok", ["[]", "[f:file]"]]);
  await end();
});

test("an agent's decision outlasts a coordinator that is gone for a day", async () => {
  const { deployment, begin, connect, intercept, pass, listings, end } = await furnished();
  const doomed = await connect();
  begin(RENAME, doomed);
  await intercept(/<- shard\/1 prepare/);
  doomed.process.kill();
  for (const host of deployment.hostsOf("coordinator")) host.abandonAlarm();
  await pass(24 * HOUR);
  for (const host of deployment.hostsOf("shard")) host.crash();
  expect(await listings()).toEqual(["[]", "[f:file]"]);
  await end();
});

test("a resend gets its answer though the coordinator crashed before it stored a receipt", async () => {
  const { prepare, begin, connect, intercept, crashCoordinators, listings, end } =
    await furnished();
  const rename = begin(RENAME, await connect());
  const reply = await intercept(/<- worker POST coordinators/);
  crashCoordinators();
  await prepare(`create ${A}/f`);
  reply.fail();
  expect([await rename.end(), await listings()]).toEqual(["ok", ["[f:file]", "[f:file]"]]);
  await end();
});

test.each([SECOND, 30 * MINUTE])(
  "an agent that is asked %i ms after its abort does not commit",
  async (ms) => {
    const { begin, connect, intercept, crashCoordinators, pass, listings, end } = await furnished();
    const doomed = await connect();
    begin(RENAME, doomed);
    const straggler = await intercept(/-> shard\/1 prepare/);
    doomed.process.kill();
    crashCoordinators();
    await pass(5 * SECOND + ms);
    straggler.deliver();
    await pass(100);
    expect(await listings()).toEqual(["[f:file]", "[]"]);
    await end();
  },
);

test("nobody is told an outcome while the agent cannot be reached", async () => {
  const { deployment, begin, intercept, pass, listings, end } = await furnished();
  const rename = begin(RENAME);
  const answer = await intercept(/<- shard\/1 prepare/);
  const held = deployment.network.hold(/-> shard\/1 finish/, Infinity);
  const messages = noteMessages(deployment);
  answer.fail();
  await pass(MINUTE);
  expect([rename.output, new Set(messages())]).toEqual([undefined, new Set(["shard/1 finish"])]);
  deployment.network.removeTraps();
  for (const message of held) message.fail();
  expect([await rename.end(), await listings()]).toEqual(["ok", ["[]", "[f:file]"]]);
  await end();
});

test("an agent that has split only votes, and the slot's new owner is asked too", async () => {
  const { prepare, call, splitWithin, end } = await furnished();
  await splitWithin(3, 10 * SECOND);
  // Some of these are on the new shard, which the coordinator has not heard of.
  const made = [..."pqrstu"].map((stem) => directoryOn(3, A, stem));
  for (const path of made) await prepare(`mkdir ${path}`, `create ${path}/f`);
  for (const path of made) expect(await call(`list ${path}`)).toBe("[f:file]");
  await end();
});

describe("many changes at once", () => {
  const renameAll = (fs) => Promise.all(times(16, (n) => fs.rename(`${A}/${n}`, `${B}/${n}`)));
  const createAll = (fs) => Promise.all(times(16, (n) => fs.writeFile(`${A}/${n}`, "")));

  test("share their messages", async () => {
    const { deployment, run, clearAndEnd } = await furnished();
    await run(createAll);
    const messages = noteMessages(deployment);
    await run(renameAll);
    expect(messages()).toEqual([1, 2, 1, 2].map((shard) => `shard/${shard} answerAll`));
    expect(await run((fs) => fs.readdir(B))).toHaveLength(16);
    await clearAndEnd();
  });

  test("do not wait in a batch for each other's locks", async () => {
    const { deployment, run, clearAndEnd } = await furnished();
    const start = deployment.world.now;
    const outcomes = await run((fs) =>
      Promise.allSettled(times(8, (n) => fs.rename(`${A}/f`, `${B}/${n}`))),
    );
    expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(1);
    expect(deployment.world.now - start, "simulated ms").toBeLessThan(SECOND);
    await clearAndEnd();
  });

  test("go through shards that know none of the shortcuts", async () => {
    const { deployment, run, clearAndEnd } = await furnished();
    const { prototype } = ShardObject;
    const { claim, finish } = prototype;
    onTestFinished(() => void vi.restoreAllMocks());
    vi.spyOn(prototype, "claim").mockImplementation(function (request) {
      const paths = request.paths.map((path) => ({ ...path, isFurthest: undefined }));
      return claim.call(this, { ...request, paths, planning: undefined });
    });
    withoutAgents();
    vi.spyOn(prototype, "finish").mockImplementation(function (...request) {
      finish.apply(this, request);
    });
    vi.spyOn(prototype, "answerAll").mockImplementation(() => {
      throw new TypeError('The RPC receiver does not implement the method "answerAll".');
    });
    await run(createAll);
    const messages = noteMessages(deployment);
    await run(renameAll);
    expect(messages().filter((it) => it.endsWith("finish"))).toHaveLength(32);
    expect(await run((fs) => fs.readdir(B))).toHaveLength(16);
    expect(await run((fs) => fs.mkdir(`${A}/x/y/z`, { recursive: true }))).toBe(`${A}/x`);
    await clearAndEnd();
  });
});

test("a recursive mkdir is one change, whoever crashes when", async () => {
  const path = directoryOn(0, directoryOn(3, directoryOn(2, A)));
  for (const victim of ["coordinator", "shard/0", "shard/1", "shard/3"]) {
    await crashAtEachStep(async (step) => {
      const { deployment, run, clearAndEnd } = await furnished();
      const [host] = deployment.hostsOf(victim);
      host.crashAtStep = host.steps + step;
      expect(await run((fs) => fs.mkdir(path, { recursive: true }))).toBe(directoryOn(2, A));
      const hasCrashed = host.crashes > 0;
      expect(await run((fs) => fs.readdir(path))).toEqual([]);
      await clearAndEnd();
      return hasCrashed;
    });
  }
});
