import { expect, test } from "vitest";
import { SECOND } from "../../../protocol/model/limits.ts";
import { directoryOn, newStage, withoutAgents } from "./stage.ts";

const [A, B] = [directoryOn(1), directoryOn(2)];

test("a rename reaches a shard that still holds a removed subdirectory", async () => {
  withoutAgents();
  const { prepare, begin, call, intercept, connect, pass, end } = await newStage();
  const [inner, other] = [directoryOn(3, A), await connect()];
  await prepare(`mkdir ${A}`, `mkdir ${inner}`);
  const rmdir = begin(`rmdir ${inner}`);
  const commit = await intercept(/-> shard\/3 finish/);
  await pass(100);
  expect(await call(`list ${A}`, other)).toBe("[]");

  const rename = begin(`rename ${A} /c`, other);
  await pass(SECOND);
  expect(rename.output).toBeUndefined();
  commit.deliver();
  expect([await rmdir.end(), await rename.end()]).toEqual(["ok", "ok"]);
  const next = directoryOn(3, A, "x").slice(A.length);
  await prepare(`mkdir /c${next}`);
  expect([await call(`list /c${next}`), await call(`list ${A}${next}`)]).toEqual(["[]", "ENOENT"]);
  await end();
});

test.each([
  ["before", /-> shard\/2 prepare/, "ENOTEMPTY"],
  ["after", /-> shard\/2 finish/, "ok"],
])("a file made in a directory %s it votes to be replaced is kept", async (_, moment, outcome) => {
  const { prepare, begin, call, intercept, connect, pass, end } = await newStage();
  const other = await connect();
  await prepare(`mkdir ${A}`, `mkdir ${B}`);
  const rename = begin(`rename ${A} ${B}`);
  const message = await intercept(moment);
  const create = begin(`create ${B}/f`, other);
  await pass(SECOND);
  message.deliver();
  expect([await rename.end(), await create.end()]).toEqual([outcome, "ok"]);
  expect(await call(`list ${B}`)).toBe("[f:file]");
  await end();
});

test.each([
  [1, `list ${B}`, "[f:file]", `list ${A}`, "[]"],
  [2, `list ${A}`, "[]", `list ${B}`, "[f:file]"],
])("listings never show half a rename, with shard %i behind", async (behind, ...expected) => {
  withoutAgents();
  const [first, firstOutput, second, secondOutput] = expected;
  const { prepare, begin, call, intercept, connect, pass, end } = await newStage();
  const other = await connect();
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f`);
  const rename = begin(`rename ${A}/f ${B}/f`);
  const commit = await intercept(new RegExp(`-> shard/${behind} finish`));
  await pass(100);
  expect(await call(first, other)).toBe(firstOutput);
  const listing = begin(second, other);
  await pass(SECOND);
  commit.deliver();
  expect([await listing.end(), await rename.end()]).toEqual([secondOutput, "ok"]);
  await end();
});

test("a new client finds a path below a directory that was moved in", async () => {
  const { prepare, call, connect, end } = await newStage();
  const moved = directoryOn(3, A);
  const leaf = directoryOn(0, moved).slice(moved.length);
  await prepare(`mkdir ${A}`, `mkdir ${B}`, `mkdir ${moved}`, `mkdir ${moved}${leaf}`);
  await prepare(`create ${moved}${leaf}/f`, `rename ${moved} ${B}/in`);
  expect(await call(`stat ${B}/in${leaf}/f`, await connect())).toBe("file of 1");
  expect(await call(`stat ${moved}${leaf}/f`, await connect())).toBe("ENOENT");
  await end();
});

test("a rename is not starved by a steady stream of mkdirs below it", async () => {
  const { deployment, history, prepare, call, connect, pass, end } = await newStage();
  await prepare(`mkdir ${A}`);
  const MKDIRS = 200;
  const streams = [];
  for (const name of ["p", "q", "r", "s"]) {
    const { fs, process } = await connect("websocket");
    const stream = async () => {
      for (let made = 0; made < MKDIRS; made++) {
        const { output } = await history.perform(fs, { op: "mkdir", path: `${A}/${name}${made}` });
        if (output !== "ok") return output;
      }
    };
    streams.push(() => deployment.start(process, stream));
  }
  const ends = Promise.all(streams.map((start) => start()));
  await pass(100);
  expect(await call(`rename ${A} ${B}`)).toBe("ok");
  expect(await deployment.finish(ends)).toEqual(Array(4).fill("ENOENT"));
  await end();
});
