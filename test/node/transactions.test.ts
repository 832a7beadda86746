/** Random calls, made plainly on one volume and in transactions on another, have to agree. */
import { expect, test } from "vitest";
import { LIMITS } from "../../protocol/model/limits.ts";
import { codeOf, seeded, times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";
import { watchedClient } from "../support/watched-client.ts";
import { Paths } from "./linux/paths.ts";
import { describeStep, perform, stepMaker } from "./linux/steps.ts";
import { snapshot } from "./linux/trees.ts";

const server = useServer();
const ROOT = "/root";
const TRANSACTIONS = 8;
const SEEDS = Array.from({ length: Number(process.env.TRANSACTION_SEEDS ?? 6) }, (_, seed) => seed);

test.for(SEEDS)("a transaction does what its calls would do, with seed %i", async (seed) => {
  const volumes = [await server.createVolume(1), await server.createVolume(seed % 3 ? 8 : 1)];
  const [plain, transacting] = volumes.map((volume) => server.connect({ volume }));
  for (const fs of [plain, transacting]) await fs.mkdir(ROOT);
  const random = seeded(seed);
  const paths = new Paths(ROOT, random);
  const nextStep = stepMaker(random, paths);
  const log: string[] = [];

  async function takeSteps(tx) {
    const [ours, theirs] = [tx, plain].map((fs) => ({ fs, handles: [] }));
    for (let left = 1 + random.below(25); left > 0; left--) {
      const entries = await plain.readdir(ROOT, { recursive: true, withFileTypes: true });
      paths.existing = entries.map((entry) => ({
        path: `${entry.parentPath}/${entry.name}`.slice(ROOT.length + 1),
        isDirectory: entry.isDirectory(),
      }));
      const step = nextStep(ours.handles.length);
      // It works in parallel, so one that fails has got to no fixed point.
      if (step.method === "cp") continue;
      log.push(describeStep(step));
      const { value, code } = await perform(ours, step);
      if (code === "ENOTSUP" && /chmod|utimes/.test(step.method)) continue;
      const expected = await perform(theirs, step);
      expect([value, code], log.join("\n")).toEqual([expected.value, expected.code]);
    }
    // Not always, since that makes the transaction depend on everything.
    if (random.chance(0.3)) expect(await snapshot(tx, ROOT)).toEqual(await snapshot(plain, ROOT));
  }

  for (let count = 0; count < TRANSACTIONS; count++) {
    log.push("(a new transaction)");
    await transacting.transaction(takeSteps, { attempts: 1 });
    expect(await snapshot(transacting, ROOT), log.join("\n")).toEqual(await snapshot(plain, ROOT));
  }
  expect(await server.fsck(volumes[1], { deep: true })).toEqual([]);
  await Promise.all([plain.close(), transacting.close()]);
});

test("each path is asked for once, and one shard commits in one call", async () => {
  const { fs, watch } = watchedClient(server, { volume: await server.createVolume() });
  await fs.writeFile("/index", "0");
  watch.takeCalls();
  await fs.transaction(async (tx) => {
    await tx.writeFile("/post", await tx.readFile("/index"));
    await tx.appendFile("/post", await tx.readFile("/index"));
    await tx.stat("/index");
  });
  expect(watch.takeCalls()).toEqual(["observe", "observe", "commit"]);

  const readBoth = (tx) => Promise.all([tx.readFile("/index"), tx.readFile("/post")]);
  await fs.transaction(readBoth);
  expect(watch.takeCalls()).toEqual(["observe", "observe", "verify"]);
  await fs.transaction(readBoth, { isolation: "serializable" });
  expect(watch.takeCalls()).toEqual(["observe", "observe"]);
});

test("a token's scope and a volume's quota hold for the whole of a commit", async () => {
  const volume = await server.createVolume(8);
  await using root = server.connect({ volume });
  await root.mkdir("/in");
  await root.writeFile("/out", "secret");
  await root.symlink("/out", "/in/link");
  const connectAs = async (terms) =>
    server.connect({ volume, token: (await server.createToken(volume, terms)).token });
  await using scoped = await connectAs({ prefix: "/in" });
  await using reader = await connectAs({ access: "read" });
  await using below = await connectAs({ prefix: "/out/x" });
  const writeThen = (more) => async (tx) => {
    await tx.writeFile("/in/f", new Uint8Array(40_000));
    await more(tx);
  };

  for (const [fs, more] of [
    [scoped, (tx) => tx.readFile("/in/link")],
    [scoped, (tx) => tx.rename("/in/f", "/f")],
    [reader, () => {}],
  ]) {
    await expect(fs.transaction(writeThen(more))).rejects.toMatchObject({ code: "EACCES" });
  }
  const peek = async (tx) => tx.stat("/out/x").catch(() => tx.readFile("/out"));
  await expect(below.transaction(peek)).rejects.toMatchObject({ code: "EACCES" });
  const readAll = async (tx) => [await tx.readdir("/in"), await tx.readFile("/out", "utf8")];
  expect(await reader.transaction(readAll)).toEqual([["link"], "secret"]);

  await server.json("PATCH", `/v1/volumes/${volume}`, { quotaBytes: 60_000 });
  const twice = writeThen((tx) => tx.copyFile("/in/f", "/in/g"));
  await expect(scoped.transaction(twice)).rejects.toMatchObject({ code: "EDQUOT" });
  expect(await root.readdir("/in")).toEqual(["link"]);
  await scoped.writeFile("/in/old", new Uint8Array(50_000));
  await scoped.transaction(writeThen((tx) => tx.unlink("/in/old")));
  expect(await root.readdir("/in")).toEqual(["f", "link"]);
});

test("a request for a lock that waits twice is not held up by its own first copy", async () => {
  const { fs, watch } = watchedClient(server, { volume: await server.createVolume() });
  const resent = Promise.withResolvers<void>();
  let frames = 0;
  watch.onFrame = (send) => {
    if (++frames === 2) setTimeout(resent.resolve, 100);
    return send();
  };
  const append = async (tx) => {
    await tx.appendFile("/log", "x");
    await resent.promise;
  };
  await Promise.all([fs.transaction(append), fs.transaction(append)]);
  // One more would be the resend after a wait that ran out.
  expect(watch.takeCalls()).toEqual(["observe", "observe", "observe", "commit", "commit"]);
  expect(await fs.readFile("/log", "utf8")).toBe("xx");
});

test("no file's name is taken for the listing or the attributes of a directory", async () => {
  await using fs = server.connect({ volume: await server.createVolume() });
  await fs.mkdir("/photos");
  const work = async (tx) => {
    await Promise.all([tx.stat("/photos/."), tx.readdir("/photos")]);
    for (const name of ["listing photos", "self photos"]) await tx.writeFile(`/${name}`, "");
  };
  await fs.transaction(work, { attempts: 1 });
  expect(await fs.readdir("/")).toEqual(["listing photos", "photos", "self photos"]);
});

test("reads that are made at once are held to the limit too", async () => {
  await using fs = server.connect({ volume: await server.createVolume() });
  const codes = await fs.transaction((tx) =>
    Promise.all(times(LIMITS.transactionReads + 1, (index) => codeOf(tx.stat(`/${index}`)))),
  );
  expect(codes.slice(-2)).toEqual(["ENOENT", "E2BIG"]);
});

test("a function does not run again once its transaction has been aborted", async () => {
  const { fs, watch } = watchedClient(server, { volume: await server.createVolume() });
  const controller = new AbortController();
  const verified = Promise.withResolvers<void>();
  let runs = 0;
  const work = async (tx) => {
    runs++;
    await tx.readdir("/");
    await fs.writeFile("/rival", "");
    watch.onFrame = (send) => send().finally(verified.resolve);
    controller.abort();
    throw new Error("on a listing that is stale");
  };
  expect(await codeOf(fs.transaction(work, controller))).toBe("ABORT_ERR");
  await verified.promise;
  await new Promise((resolve) => setTimeout(resolve, 100));
  expect(runs).toBe(1);
});
