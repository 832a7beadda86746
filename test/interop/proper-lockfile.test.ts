import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { codeOf, times } from "../support/data.ts";
import { onBothSides, type Side } from "./support/both-sides.ts";

const require = createRequire(import.meta.url);
const PATIENTLY = { timeout: 60_000 };

/** Each client loads the library anew, as a process would, since it keeps its locks by path. */
function newClient({ connect }: Side) {
  const core = require.resolve("proper-lockfile/lib/lockfile.js");
  for (const id of [core, require.resolve("proper-lockfile")]) delete require.cache[id];
  const { lock, check } = require("proper-lockfile");
  const fs = connect();
  return {
    fs: fs.promises,
    lock: (path: string, options = {}) => lock(path, { fs, stale: 600_000, ...options }),
    check: (path: string) => check(path, { fs, stale: 600_000 }),
  };
}

async function begin(side: Side) {
  const path = join(side.root, "counter");
  await side.fs.promises.writeFile(path, "0");
  return { path, ann: newClient(side), bob: newClient(side) };
}

test("a lock keeps another client out, through a symlink too", async () => {
  const { local, remote } = await onBothSides(async (side) => {
    const { path, ann, bob } = await begin(side);
    await ann.fs.symlink("counter", `${path}-link`);
    const release = await ann.lock(path);
    const held = [await bob.check(path), await codeOf(bob.lock(`${path}-link`))];
    await release();
    const free = [await bob.check(path), await codeOf((await bob.lock(path))())];
    return [held, free, await codeOf(bob.lock(`${path}-none`))];
  });
  expect(remote).toEqual(local);
  expect(remote).toEqual([[true, "ELOCKED"], [false, "ok"], "ENOENT"]);
});

test("two clients that contend lose no update", async () => {
  const { local, remote } = await onBothSides(async (side) => {
    const { path, ann, bob } = await begin(side);
    const retries = { retries: 5000, factor: 1, minTimeout: 5, randomize: true };
    async function count({ fs, lock }) {
      for (const _ of times(15, String)) {
        const release = await lock(path, { retries });
        await fs.writeFile(path, String(Number(await fs.readFile(path)) + 1));
        await release();
      }
    }
    await Promise.all([count(ann), count(bob)]);
    return [await ann.fs.readFile(path, "utf8"), await ann.fs.readdir(side.root)];
  });
  expect(remote).toEqual(local);
  expect(remote).toEqual(["30", ["counter"]]);
});

test("a holder keeps its lock fresh, and learns when a stale one was taken", async () => {
  const { local, remote } = await onBothSides(async (side) => {
    const { path, ann, bob } = await begin(side);
    const touched = async () => (await bob.fs.stat(`${path}.lock`)).mtimeMs;
    const lost = Promise.withResolvers();
    await ann.lock(path, { update: 1000, onCompromised: lost.resolve });
    const first = await touched();
    await vi.waitFor(async () => expect(await touched()).not.toBe(first), PATIENTLY);
    const whileFresh = await codeOf(bob.lock(path));

    // The holder may refresh the lock just after it is aged, so this goes on until it is taken.
    const release = await vi.waitFor(async () => {
      await bob.fs.utimes(`${path}.lock`, 1, 1);
      return bob.lock(path);
    }, PATIENTLY);
    const { code } = await lost.promise;
    await release();
    return [whileFresh, code, await bob.check(path)];
  });
  expect(remote).toEqual(local);
  expect(remote).toEqual(["ELOCKED", "ECOMPROMISED", false]);
});
