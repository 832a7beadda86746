/** A mount, with writers inside it and outside, and an admin who moves its files about. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../client-sdk/public.ts";
import { concatBytes, equalBytes } from "../../protocol/model/bytes.ts";
import { KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import { bytes } from "../support/random.ts";
import type { SourceBucket } from "./platform/source-bucket.ts";
import { addSource } from "./platform/source-server.ts";
import { sleep } from "./platform/world.ts";
import type { Cast, Troupe } from "./troupes.ts";

const STEPS = 14;
const CONTESTED = ["shared/x", "shared/y"];

/** A source that fails is EIO. Such a call has done nothing. */
async function insist<T>(call: () => Promise<T>, codes = ["EIO"]): Promise<T> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!codes.includes(error.code)) throw error;
      await sleep(SECOND);
    }
  }
}

export async function mounting({ deployment, random, clients, count }: Cast): Promise<Troupe> {
  const { pick, below, chance } = random;
  const { admin, world, volume } = deployment;
  const route = `/v1/volumes/${volume}/mounts/m`;
  const names = ["A", "B", "C"].slice(0, 1 + below(3));
  const buckets = names.map((name) => addSource(deployment, name, pick(["r2", "r2", "s3"])));
  for (const bucket of buckets) bucket.drawHabits?.();
  const copies = names.length > 1 && chance(0.4) ? 2 : 1;
  const drained = names.length > copies && chance(0.6) ? pick(names) : undefined;
  let serial = 0;
  const fresh = () => bytes(chance(0.004) ? 8 * MiB + 1 : pick([8, 100, 40 * KiB]), ++serial);

  /** The files that only one writer uses, and what they hold. */
  const model = new Map<string, Uint8Array>();
  for (const key of ["p/a", "p/d/a", "q/a", "q/d/b", "q/d/e/a", "still"]) model.set(key, fresh());
  for (const [key, data] of model) pick(buckets).store(key, data);
  for (const key of CONTESTED) pick(buckets).store(key, fresh());
  if (chance(0.5)) pick(buckets).store("p/d/", new Uint8Array());
  // Enough for a scan that is made for each of them to pass the limit on a turn's rows.
  const crowded = chance(0.1) ? pick(buckets.filter(({ objects }) => objects.size > 0)) : undefined;
  const isCrowded = crowded && copies === 1 && !drained;
  for (let n = 0; isCrowded && n < 250; n++) crowded.store(`crowd/${n}`, new Uint8Array());
  await admin.json("PUT", route, {
    sources: buckets.map(({ settings }) => settings),
    copies,
    cacheSeconds: pick([0, 60]),
    summarySeconds: pick([0, 900]),
    writeBackSeconds: pick([1, 1, 5]),
  });

  const owner = (top: string) => async (fs: FileSystem) => {
    const anyKey = () => `${top}/${pick(["", "d/", "d/e/"])}${pick(["a", "b", "\u00e9"])}`;
    const makeRoom = (key: string) =>
      insist(() => fs.mkdir(`/m/${key.replace(/[^/]+$/, "")}`, { recursive: true }));
    for (let step = 0; step < STEPS; step++) {
      const [key, to, data] = [anyKey(), anyKey(), fresh()];
      const [path, old] = [`/m/${key}`, model.get(key)];
      const op = old ? pick(["write", "append", "cut", "rename", "unlink", "sync", "rm"]) : "write";
      if (op === "write") {
        await makeRoom(key);
        await insist(() => fs.writeFile(path, data));
        model.set(key, data);
      } else if (op === "append") {
        await insist(() => fs.appendFile(path, data));
        model.set(key, concatBytes([old, data]));
      } else if (op === "cut") {
        const size = below(old.length + 1);
        await insist(() => fs.truncate(path, size));
        model.set(key, old.subarray(0, size));
      } else if (op === "rename") {
        await makeRoom(to);
        await insist(() => fs.rename(path, `/m/${to}`));
        model.delete(key);
        model.set(to, old);
      } else if (op === "unlink") {
        await insist(() => fs.unlink(path));
        model.delete(key);
      } else if (op === "rm") {
        await insist(() => fs.rm(`/m/${top}/d`, { recursive: true, force: true }));
        for (const it of model.keys()) if (it.startsWith(`${top}/d/`)) model.delete(it);
      } else {
        await using handle = await insist(() => fs.open(path));
        await insist(() => handle.sync());
        const isThere = ({ objects }) =>
          objects.has(key) && equalBytes(objects.get(key).bytes, old);
        assert(buckets.some(isThere), `${key} was synced, and is in no source`);
        count("syncs");
      }
      await sleep(below(pick([10, 3 * SECOND])));
      await assertShows(fs, pick([key, to]));
    }
  };

  async function assertShows(fs: FileSystem, key: string) {
    const read = await insist(() => fs.readFile(`/m/${key}`)).catch((error) => error.code);
    const isRight = model.has(key) ? equalBytes(read, model.get(key)) : read === "ENOENT";
    assert(isRight, `${key} reads wrongly: ${typeof read === "string" ? read : "other bytes"}`);
  }

  /** For each contested key: what was last written inside, and when that call ended. */
  const inside = new Map<string, { data: Uint8Array; end: number }>();
  async function insider(fs: FileSystem) {
    for (let step = 0; step < STEPS / 2; step++) {
      const [key, write] = [pick(CONTESTED), { data: fresh(), end: Infinity }];
      inside.set(key, write);
      await insist(() => fs.writeFile(`/m/${key}`, write.data));
      write.end = world.now;
      await sleep(below(6 * SECOND));
    }
  }

  async function outsider() {
    for (let step = 0; step < STEPS / 2; step++) {
      await sleep(below(6 * SECOND));
      const key = pick(CONTESTED);
      pick(buckets.filter(({ objects }) => objects.has(key)))?.store(key, fresh());
    }
  }

  for (const bucket of buckets) {
    bucket.beforeLoss = ({ key, bytes, isTheirs, wasSeen, uploaded }, isConditional) => {
      if (!CONTESTED.includes(key) || !isTheirs || !(wasSeen || isConditional)) return;
      const hasCopy = (other: SourceBucket) =>
        other !== bucket && other.history.some((it) => equalBytes(it.bytes, bytes));
      const isWrittenOver = inside.get(key)?.end >= Math.floor(uploaded.getTime());
      if (!isWrittenOver && !buckets.some(hasCopy)) world.fail(`an outsider's ${key} was lost`);
    };
  }

  const act = (body: object) =>
    admin.request("POST", route, { body: JSON.stringify(body) }).catch(() => undefined);
  async function mover() {
    for (let step = 0; step < STEPS / 2; step++) {
      await sleep(below(4 * SECOND));
      const path = `/m/${pick([...model.keys(), ...CONTESTED])}`;
      const action = pick(["migrate", "migrate", "refresh", "sync"]);
      const more = action === "migrate" ? { path, source: pick(names) } : {};
      if ((await act({ action, ...more }))?.ok && more.source) count("migrations");
      if (!drained || step !== 2) continue;
      while (!(await act({ action: "drain", source: drained }))?.ok) await sleep(SECOND);
      count("drains");
    }
  }

  async function check(fs: FileSystem) {
    const { dirty, conflicts } = await admin.json("GET", route);
    assert.equal(dirty, 0, "something was never written back");
    const isPrivate = (path: string) => /^(\/m\/)?(p|q|still)\b/.test(path);
    const needless = conflicts.filter(({ path }) => isPrivate(path));
    assert.deepEqual(needless, [], "it took its own write for somebody else's");
    count("conflicts", conflicts.length);

    const stored = buckets.flatMap(({ objects }) => [...objects.values()]);
    const files = stored.filter(({ key }) => isPrivate(key) && !key.endsWith("/"));
    const wanted = [...model.keys()].flatMap((key) => Array(copies).fill(key));
    assert.deepEqual(files.map(({ key }) => key).sort(), wanted.sort(), "the sources' keys");
    for (const { key, bytes } of files) assert(equalBytes(bytes, model.get(key)), `${key} differs`);
    const left = drained ? [...deployment.env[drained].objects.keys()].filter(isPrivate) : [];
    assert.deepEqual(
      left.filter((key) => !key.endsWith("/")),
      [],
      "the drain left files",
    );
    for (const [key, { data }] of inside) {
      const wasStored = buckets.some(({ history }) =>
        history.some((it) => equalBytes(it.bytes, data)),
      );
      assert(wasStored, `the last write to ${key} reached no source`);
    }
    // Only an upload whose id never arrived can be left, and that has no parts.
    const parts = buckets.flatMap(({ uploads }) => [...uploads.values()].flat());
    assert.equal(parts.length, 0, "an upload was left open");

    const listed = await fs.readdir("/m", { recursive: true, withFileTypes: true });
    const shown = listed.filter((it) => it.isFile()).map((it) => `${it.parentPath}/${it.name}`);
    const all = new Set(stored.map(({ key }) => `/m/${key}`).filter((it) => !it.endsWith("/")));
    assert.deepEqual(new Set(shown), all, "the mount is not the union of its sources");
    for (const key of model.keys()) await assertShows(fs, key);
    assert.equal((await admin.request("DELETE", route)).status, 204);
  }

  const tasks = [owner("p"), owner("q"), insider, outsider, mover];
  return { tasks: tasks.map((task) => [pick(clients), task]), check };
}
