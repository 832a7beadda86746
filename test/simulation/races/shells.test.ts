/** A shell's leases, where the order of messages and the passing of time are scripted. */
import { expect, test } from "vitest";
import { VolumeFs } from "../../../client-sdk/adapters/just-bash.ts";
import { IDLE_MS } from "../../../client-sdk/adapters/shell/access.ts";
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { directoryOn, newStage } from "./stage.ts";

const A = directoryOn(1);
const NAMES = ["a", "b", "c", "d"];

/** A shell that has read `A/a` and `A/b`, and so has prefetched the others. */
async function withShell(settings?: object) {
  const stage = await newStage(settings);
  await stage.run(async (fs) => {
    await fs.mkdir(A);
    for (const name of NAMES) await fs.writeFile(`${A}/${name}`, "old");
  });
  const client = await stage.connect("websocket");
  const adapter = await stage.run(async (fs) => new VolumeFs(fs), client);
  const { world } = stage.deployment;
  const timed = async (work, who?) => {
    const start = world.now;
    return { value: await stage.run(work, who), ms: world.now - start };
  };
  const inShell = (work) => timed(() => work(adapter), client);
  const read = (name: string) => inShell((shell) => shell.readFile(`${A}/${name}`));
  const write = (name: string) => timed((fs) => fs.writeFile(`${A}/${name}`, "new"));
  await inShell((shell) => shell.readdir(A));
  for (const name of ["a", "b", "c"]) await read(name);
  expect(await read("d")).toEqual({ value: "old", ms: 0 });
  return { ...stage, client, adapter, inShell, read, write };
}

test("what was prefetched is recalled before a split, and before a write", async () => {
  const { split, describe, pass, read, write, clearAndEnd } = await withShell({ shards: 1 });
  await split(0);
  for (let round = 0; round < 30; round++) {
    await pass(10);
    await read("a");
  }
  expect((await describe()).shards).toHaveLength(2);
  await write("d");
  expect((await read("d")).value).toBe("new");
  await clearAndEnd();
});

test("a name that a listing lacks is absent only until it is made", async () => {
  const { inShell, write, clearAndEnd } = await withShell();
  const exists = () => inShell((shell) => shell.exists(`${A}/bb`));
  expect(await exists()).toEqual({ value: false, ms: 0 });
  await write("bb");
  expect((await exists()).value).toBe(true);
  await clearAndEnd();
});

test("a read that follows the shell's own write, in the same frame, is still recalled", async () => {
  const { inShell, read, write, clearAndEnd } = await withShell();
  await inShell((shell) =>
    Promise.all([
      shell.readFile(`${A}/a`),
      shell.writeFile(`${A}/d`, "own"),
      shell.readFile(`${A}/d`),
    ]),
  );
  expect((await read("d")).value).toBe("own");
  expect(await read("d")).toEqual({ value: "own", ms: 0 });
  await write("d");
  expect((await read("d")).value).toBe("new");
  await clearAndEnd();
});

test("a shell that has gone idle holds up no writer, even if it then dies", async () => {
  const { client, pass, write, clearAndEnd } = await withShell();
  await pass(IDLE_MS + 20);
  client.process.kill();
  expect((await write("d")).ms).toBeLessThan(20);
  await clearAndEnd();
});

test("a shell that dies at work holds up one write, for one lease", async () => {
  const { client, write, clearAndEnd } = await withShell();
  client.process.kill();
  const { ms } = await write("d");
  expect(ms).toBeGreaterThan(SECOND);
  expect(ms).toBeLessThan(LIMITS.leaseMs + 20);
  expect((await write("c")).ms).toBeLessThan(20);
  await clearAndEnd();
});

test("a shell that was frozen past its lease reads afresh", async () => {
  const { client, read, write, clearAndEnd } = await withShell();
  client.process.freeze(MINUTE);
  await write("d");
  expect((await read("d")).value).toBe("new");
  await clearAndEnd();
});

test("a shell that works again after being idle is recalled from again", async () => {
  const { pass, read, write, clearAndEnd } = await withShell();
  await pass(IDLE_MS + 20);
  expect((await read("d")).ms).toBeGreaterThan(0);
  expect((await read("d")).ms).toBe(0);
  await write("d");
  expect((await read("d")).value).toBe("new");
  await clearAndEnd();
});
