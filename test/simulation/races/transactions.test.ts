import { describe, expect, test } from "vitest";
import { KiB, LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import { sleep } from "../platform/world.ts";
import { crashAtEachStep, directoryOn, newStage } from "./stage.ts";

const [A, B, C] = [directoryOn(1), directoryOn(2), directoryOn(3)];
const text = (fs, path) => fs.readFile(path, "utf8").catch(({ code }) => code);

/** Files `f` in three directories on three shards, and transactions that stop where told. */
async function newScene() {
  const stage = await newStage();
  const { deployment, connect, run } = stage;
  for (const directory of [A, B, C]) {
    await run((fs) => fs.mkdir(directory).then(() => fs.writeFile(`${directory}/f`, "0")));
  }

  /** `work` gets a `pause`, which holds its first run until `resume`. */
  async function open(work, options = {}, client?) {
    const { fs, process } = client ?? (await connect());
    const state = { runs: 0, isPaused: false, isResumed: false, isDone: false };
    const pause = async () => {
      state.isPaused = true;
      while (!state.isResumed) await sleep(10);
    };
    const counted = (tx) => {
      state.runs++;
      return work(tx, pause);
    };
    const done = deployment.start(process, () => fs.transaction(counted, options));
    void done.finally(() => Object.assign(state, { isDone: true })).catch(() => {});
    await deployment.world.run(SECOND, () => state.isPaused || state.isDone);
    const resume = () => Object.assign(state, { isResumed: true });
    const end = () => {
      resume();
      return deployment.finish(done);
    };
    return Object.assign(state, { process, resume, end });
  }

  return {
    ...stage,
    open,
    read: (...paths) => run((fs) => Promise.all(paths.map((path) => text(fs, path)))),
    end: stage.clearAndEnd,
  };
}

const increment = (path) => async (tx, pause) => {
  const count = Number(await text(tx, path));
  await pause();
  await tx.writeFile(path, String(count + 1));
};

describe.each([
  { isolation: "strict", locks: true },
  { isolation: "serializable", locks: false },
])("with $isolation isolation and locks $locks", (options) => {
  test("no update is lost", async () => {
    const { open, read, end } = await newScene();
    const both = [
      await open(increment(`${A}/f`), options),
      await open(increment(`${A}/f`), options),
    ];
    for (const tx of both) await tx.end();
    expect([await read(`${A}/f`), both.map(({ runs }) => runs)]).toEqual([["2"], [1, 2]]);
    await end();
  });

  test("write skew is caught, though both have voted before either validates", async () => {
    const { deployment, open, read, pass, end } = await newScene();
    const takeLeave = (mine, theirs) => async (tx, pause) => {
      if ((await text(tx, theirs)) === "0") await tx.writeFile(mine, "away");
      await pause();
    };
    const [a, b] = [`${A}/f`, `${B}/f`];
    const both = [await open(takeLeave(a, b), options), await open(takeLeave(b, a), options)];
    const rechecks = deployment.network.hold(/-> shard\/\d recheck/, 4);
    for (const tx of both) tx.resume();
    await pass(SECOND);
    expect(rechecks.length).toBe(4);
    for (const recheck of rechecks) recheck.deliver();
    for (const tx of both) await tx.end();
    expect((await read(a, b)).sort()).toEqual(["0", "away"]);
    await end();
  });

  test.each([
    ["a listing", async (tx) => (await tx.readdir(B)).join(), "f,g"],
    ["an absent name", (tx) => text(tx, `${B}/g`), "new"],
    ["a name below an absent one", (tx) => text(tx, `${B}/g/h`), "ENOTDIR"],
  ])("%s has no phantom", async (_, look, expected) => {
    const { open, run, read, end } = await newScene();
    const tx = await open(async (tx, pause) => {
      await tx.writeFile(`${A}/f`, await look(tx));
      await pause();
    }, options);
    await run((fs) => fs.writeFile(`${B}/g`, "new"));
    await tx.end();
    expect([await read(`${A}/f`), tx.runs]).toEqual([[expected], 2]);
    await end();
  });

  test("a file is not seen under two names, as its directory is renamed", async () => {
    const { open, run, end } = await newScene();
    const tx = await open(async (tx, pause) => {
      const first = await text(tx, `${A}/f`);
      await pause();
      return [first, await text(tx, "/moved/f")];
    }, options);
    await run((fs) => fs.rename(A, "/moved"));
    expect(await tx.end()).toEqual(["ENOENT", "0"]);
    await end();
  });

  test("a file that moves to and fro between validations is not missed at both ends", async () => {
    const { open, run, intercept, pass, end } = await newScene();
    const [a, b] = [`${A}/baton`, `${B}/baton`];
    await run((fs) => fs.writeFile(b, "here"));
    const tx = await open(async (tx, pause) => {
      const first = await text(tx, a);
      await pause();
      const [second] = await Promise.all([text(tx, b), text(tx, `${C}/f`)]);
      return [first, second];
    }, options);
    await run((fs) => fs.rename(b, a));
    tx.resume();
    const late = await intercept(/-> shard\/1 recheck/);
    await pass(100);
    await run((fs) => fs.rename(a, b));
    late.deliver();
    expect(await tx.end()).toEqual(["ENOENT", "here"]);
    await end();
  });
});

test("a frozen client holds up writers until its lock expires, and readers not at all", async () => {
  const { deployment, open, run, read, end } = await newScene();
  const tx = await open(async (tx, pause) => {
    await tx.appendFile(`${A}/f`, "T");
    await pause();
  });
  const { world } = deployment;
  const start = world.now;
  tx.process.freeze(MINUTE);
  expect([await read(`${A}/f`), world.now - start < 100]).toEqual([["0"], true]);
  await run((fs) => fs.appendFile(`${A}/f`, "P"));
  expect(Math.round((world.now - start) / SECOND) * SECOND).toBe(LIMITS.writeLockMs);
  await tx.end();
  expect([await read(`${A}/f`), tx.runs]).toEqual([["0PT"], 2]);
  await end();
});

test("of two that lock in opposite orders the younger dies, and neither waits for an expiry", async () => {
  const { deployment, open, read, end } = await newScene();
  const appendTo = (first, second, mark) => async (tx, pause) => {
    await tx.appendFile(`${first}/f`, mark);
    await pause();
    await tx.appendFile(`${second}/f`, mark);
  };
  const both = [await open(appendTo(A, B, "O")), await open(appendTo(B, A, "Y"))];
  const start = deployment.world.now;
  for (const tx of both) tx.resume();
  for (const tx of both) await tx.end();
  expect([await read(`${A}/f`, `${B}/f`), both.map(({ runs }) => runs)]).toEqual([
    ["0OY", "0OY"],
    [1, 2],
  ]);
  expect(deployment.world.now - start).toBeLessThan(SECOND);
  await end();
});

test("a serializable reader commits in the past, where a strict one runs again", async () => {
  const { open, run, end } = await newScene();
  const readBoth = async (tx, pause) => {
    const seen = [await text(tx, `${A}/f`), await text(tx, `${B}/f`)];
    await pause();
    return seen;
  };
  const [past, strict] = [
    await open(readBoth, { isolation: "serializable" }),
    await open(readBoth),
  ];
  await run((fs) => fs.writeFile(`${B}/f`, "1"));
  expect([await past.end(), past.runs]).toEqual([["0", "0"], 1]);
  expect([await strict.end(), strict.runs]).toEqual([["0", "1"], 2]);
  await end();
});

test("kept reads are stale only where that is allowed, and never behind the client's own", async () => {
  const { connect, run, pass, end } = await newScene();
  const cached = await connect("websocket", { cache: "close-to-open" });
  const look = (isolation) =>
    run((fs) => fs.transaction((tx) => text(tx, `${A}/f`), { isolation }), cached);
  const write = (value, client?) => run((fs) => fs.writeFile(`${A}/f`, value), client);
  const seen = [await look("serializable")];
  await write("1");
  seen.push(await look("serializable"), await look("strict"));
  await write("2", cached);
  seen.push(await look("serializable"));
  await write("3");
  await pass(LIMITS.leaseMs);
  expect([...seen, await look("serializable")]).toEqual(["0", "0", "1", "2", "3"]);
  await end();
});

test("a restart or a split between a read and the commit costs no rerun", async () => {
  const { open, host, splitWithin, read, end } = await newScene();
  const tx = await open(async (tx, pause) => {
    await tx.writeFile(`${C}/f`, (await text(tx, `${A}/f`)) + (await text(tx, `${B}/f`)));
    await pause();
  });
  host("shard/1").crash();
  await splitWithin(2, SECOND);
  await tx.end();
  expect([await read(`${C}/f`), tx.runs]).toEqual([["00"], 1]);
  await end();
});

test("a function that runs for over an hour is refused", async () => {
  const { open, pass, read, end } = await newScene();
  const tx = await open(async (tx, pause) => {
    await tx.writeFile(`${A}/f`, "late");
    await sleep(LIMITS.transactionMs);
    await pause();
  });
  await pass(LIMITS.transactionMs);
  await expect(tx.end()).rejects.toThrow(/ETIMEDOUT.*60 minutes/);
  expect(await read(`${A}/f`)).toEqual(["0"]);
  await end();
});

test.each(["coordinator", "shard/1", "shard/2"])(
  "a commit happens once and whole if %s crashes at any step",
  async (victim) => {
    const steps = [
      { op: "append", path: `${A}/f`, length: 300 * KiB },
      { op: "rename", path: `${A}/f`, to: `${B}/f` },
      { op: "create", path: `${A}/g`, length: 3 },
      { op: "list", path: "" },
    ];
    await crashAtEachStep(async (step) => {
      const { deployment, prepare, call, end } = await newStage();
      await prepare(`mkdir ${A}`, `mkdir ${B}`, `create ${A}/f 5`);
      const [host] = deployment.hostsOf(victim);
      host.crashAtStep = host.steps + step;
      expect(await call({ op: "transaction", steps }), `step ${step}`).toMatch(/^ok; ok; ok; /);
      const hasCrashed = host.crashes > 0;
      await end();
      return hasCrashed;
    });
  },
);
