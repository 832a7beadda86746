/** Watchers, followers and ephemeral files, whose right outcomes are known in advance. */
import assert from "node:assert/strict";
import { EPHEMERAL_XATTR, type FileSystem } from "../../client-sdk/public.ts";
import { concatBytes, equalBytes } from "../../protocol/model/bytes.ts";
import { HOUR, KiB, SECOND } from "../../protocol/model/limits.ts";
import { bytes } from "../support/random.ts";
import { SourceBucket } from "./platform/source-bucket.ts";
import { sleep } from "./platform/world.ts";
import type { Cast, Troupe } from "./troupes.ts";

const STEPS = 14;
const parentOf = (path: string) => path.slice(0, path.lastIndexOf("/"));

/** A bucket of a troupe's own, and the way to mount it. */
function bucketAt({ deployment, random }: Cast, binding: string, path: string) {
  const { admin, network, volume, env } = deployment;
  const bucket = new SourceBucket(network, binding);
  env[binding] = bucket;
  const route = `/v1/volumes/${volume}/mounts${path}`;
  const settings = { sources: [{ type: "r2", binding }], writeBackSeconds: random.pick([1, 5]) };
  return {
    objects: bucket.objects,
    /** Under faults, a request that has failed is sent again. */
    async mount() {
      const put = () => admin.request("PUT", route, { body: JSON.stringify(settings) });
      while (!(await put().catch(() => undefined))?.ok) await sleep(SECOND);
    },
    async unmount(query = "") {
      assert.equal((await admin.request("DELETE", route + query)).status, 204);
    },
  };
}

/** A call in a mount fails with EIO if its source does, and has then done nothing. */
async function insist<T>(call: () => Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (error.code !== "EIO" || !/source/.test(error.message)) throw error;
      await sleep(SECOND);
    }
  }
}

/**
 * Each directory has one writer, so the order of its events is that writer's. One writer's may be in
 * a mount, which is made before the watches begin or while they run.
 */
export async function watching(cast: Cast): Promise<Troupe> {
  const { random, fs, clients, count } = cast;
  const { pick, below, chance } = random;
  const mounted = pick(["never", "never", "before", "meanwhile"]);
  const bucket = mounted !== "never" && bucketAt(cast, "WATCHED", "/w/a");
  const teams = [
    ["a", "a/b"],
    ["c", "é"],
  ];
  if (mounted === "before") await bucket.mount();
  const made = teams.flat().filter((name) => mounted !== "meanwhile" || name !== "a/b");
  for (const name of made) await fs.mkdir(`/w/${name}`, { recursive: true });
  if (bucket) count("watchedMounts");
  const expected: string[] = [];
  let serial = 0;

  const write = (directories: string[]) => async (fs: FileSystem) => {
    const isInMount = bucket && directories[0] === "a";
    if (isInMount && mounted === "meanwhile") {
      await sleep(below(2 * SECOND));
      await bucket.mount();
      await insist(() => fs.mkdir("/w/a/b"));
      expected.push("rename a", "rename a/b");
    }
    const ops = ["create", "append", "rename", "unlink", "mkdir", isInMount ? "rename" : "tx"];
    const files: string[] = [];
    const fresh = () => `${pick(directories)}/n${serial++}`;
    for (let step = 0; step < STEPS; step++) {
      const op = files.length > 0 ? pick(ops) : "create";
      const [name, old] = [fresh(), files.at(-1)];
      await insist(async () => {
        if (op === "create") await fs.writeFile(`/w/${name}`, bytes(pick([1, 40 * KiB])));
        if (op === "append") await fs.appendFile(`/w/${old}`, "+");
        if (op === "rename") await fs.rename(`/w/${old}`, `/w/${name}`);
        if (op === "unlink") await fs.unlink(`/w/${old}`);
        if (op === "mkdir") await fs.mkdir(`/w/${name}`);
        if (op === "tx") await fs.transaction((tx) => tx.rename(`/w/${old}`, `/w/${name}`));
      });
      if (op === "append") expected.push(`change ${old}`);
      if (["rename", "unlink", "tx"].includes(op)) expected.push(`rename ${files.pop()}`);
      if (op !== "append" && op !== "unlink") expected.push(`rename ${name}`);
      if (["create", "rename", "tx"].includes(op)) files.push(name);
      await sleep(below(300));
    }
    for (const directory of directories) {
      await insist(() => fs.writeFile(`/w/${directory}/end`, ""));
      expected.push(`rename ${directory}/end`);
    }
  };

  const seen = new Map<string, string[]>();
  async function watcher(directory: string): Promise<Troupe["tasks"][number][1]> {
    const [path, recursive, events] = [`/w/${directory}`, directory === "", []];
    seen.set(directory, events);
    const first = fs.watch(path, { recursive });
    let cursor = await first.ready;
    await first.return();
    return async (fs) => {
      for (let ends = recursive ? 4 : 1; ends > 0; count("resumes")) {
        for await (const event of fs.watch(path, { recursive, cursor })) {
          events.push(`${event.eventType} ${recursive ? "" : `${directory}/`}${event.filename}`);
          count("events");
          cursor = event.cursor;
          if (chance(0.2)) await sleep(below(2 * SECOND));
          if ((event.filename?.endsWith("end") && --ends === 0) || chance(0.1)) break;
        }
      }
    };
  }

  // A watch of one directory is told to look again when that is mounted on, and may skip events then.
  const lasting = mounted === "meanwhile" ? teams[1] : teams.flat();
  const watchers = [await watcher(""), await watcher(pick(lasting))];
  return {
    tasks: [...teams.map(write), ...watchers].map((task) => [pick(clients), task]),
    async check() {
      const byDirectory = (events) => Map.groupBy(events, (it) => parentOf(it.split(" ")[1]));
      for (const [directory, events] of seen) {
        const wanted = expected.filter(
          (it) => !directory || parentOf(it.split(" ")[1]) === directory,
        );
        assert.deepEqual(byDirectory(events), byDirectory(wanted), "events were lost or repeated");
      }
      if (bucket) await bucket.unmount();
    },
  };
}

/** The writer has a client to itself, since it may die. */
export async function following(cast: Cast): Promise<Troupe> {
  const { random, fs, clients, count, mortal: writer } = cast;
  const { pick, below, chance } = random;
  await fs.mkdir("/live");
  const place = pick(["plain", "ephemeral", "mounted", "mounted meanwhile"]);
  const bucket = place.startsWith("mounted") && bucketAt(cast, "FOLLOWED", "/live");
  if (place === "ephemeral") await fs.setxattr("/live", EPHEMERAL_XATTR, String(HOUR / SECOND));
  if (place === "mounted") await bucket.mount();
  if (bucket) count("followedMounts");
  const parts = Array.from({ length: 1 + below(8) }, (_, index) =>
    bytes(pick([1, 100, 150 * KiB, 300 * KiB]), index),
  );
  const fate = pick(["closes", "closes", "aborts", "dies"]);
  let [hasClosed, hasStopped] = [false, false];
  const outcomes: { got: Uint8Array; code?: string }[] = [];

  async function write(fs: FileSystem) {
    await sleep(below(SECOND));
    if (place === "mounted meanwhile") await bucket.mount();
    await insist(() => fs.mkdir("/live/in"));
    const stream = await insist(async () => {
      const opening = fs.writeStream("/live/in/f", { live: true }).getWriter();
      await opening.write("");
      return opening;
    });
    try {
      for (const part of parts) {
        await stream.write(part);
        await sleep(chance(0.05) ? 90 * SECOND : below(500));
      }
      if (fate === "closes") await stream.close();
      hasClosed = fate === "closes";
    } catch (error) {
      // Faults have kept it from renewing its lease.
      if (error.code !== "EPIPE") throw error;
    }
    if (fate === "aborts") await stream.abort();
    hasStopped = true;
    if (fate === "dies") writer.process.kill();
  }

  async function follow(fs: FileSystem) {
    await sleep(below(3 * SECOND));
    const got: Uint8Array[] = [];
    const read = async () => {
      const options = { follow: true, wait: true, start: concatBytes(got).length };
      for await (const part of fs.readStream("/live/in/f", options)) {
        got.push(part);
        if (chance(0.2)) await sleep(below(5 * SECOND));
      }
    };
    const code = await insist(read).catch((error) => error.code ?? String(error));
    const isLast = outcomes.push({ got: concatBytes(got), code }) === 2;
    if (!bucket || !code || !isLast) return;
    // A mount would go on trying to write a broken file back.
    while (!hasStopped) await sleep(SECOND);
    await insist(() => fs.unlink("/live/in/f"));
  }

  return {
    tasks: [[writer, write], ...[follow, follow].map((task) => [pick(clients), task])],
    async check() {
      const all = concatBytes(parts);
      for (const { got, code } of outcomes) {
        count(code ? "brokenFollows" : "wholeFollows");
        assert(equalBytes(got, all.subarray(0, got.length)), "a follower got wrong bytes");
        if (code) assert.equal(code, "EPIPE");
        else assert(hasClosed && got.length === all.length, "a follower took a part for the whole");
      }
      if (!bucket) return;
      const stored = bucket.objects.get("in/f")?.bytes;
      assert(hasClosed ? equalBytes(stored, all) : !stored, "the wrong bytes were written back");
      await bucket.unmount("?force");
    },
  };
}

/** Files outlive their time only if they have got out from under every mark. */
export async function expiring({ random, fs, clients, count }: Cast): Promise<Troupe> {
  const { pick, below } = random;
  await fs.mkdir("/kept");
  const survivors = new Map<string, Uint8Array>();

  const task = (top: string) => async (fs: FileSystem) => {
    await fs.mkdir(`/tmp/${top}/old`, { recursive: true });
    await fs.setxattr(`/tmp/${top}`, EPHEMERAL_XATTR, String(HOUR / SECOND));
    await fs.mkdir(`/tmp/${top}/old/new`);
    const files = new Map<string, Uint8Array>();
    for (const name of ["f", "old/f", "old/new/f", "old/new/g"]) {
      const parts = [
        bytes(pick([5, KiB, 100 * KiB])),
        bytes(pick([1, 200 * KiB])),
        bytes(99 * KiB),
      ];
      for (const part of parts.slice(0, 1 + below(3))) {
        await fs.appendFile(`/tmp/${top}/${name}`, part);
        files.set(name, concatBytes([files.get(name) ?? new Uint8Array(), part]));
      }
      const read = await fs.readFile(`/tmp/${top}/${name}`);
      assert(equalBytes(read, files.get(name)), "an append was lost or repeated");
    }
    const rescue = pick(["none", "file", "directory", "unmark"]);
    if (rescue === "file") await fs.rename(`/tmp/${top}/old/f`, `/kept/${top}`);
    if (rescue === "file") survivors.set(`/kept/${top}`, files.get("old/f"));
    if (rescue === "directory") await fs.rename(`/tmp/${top}/old`, `/kept/${top}`);
    if (rescue === "unmark") await fs.removexattr(`/tmp/${top}`, EPHEMERAL_XATTR);
    if (rescue === "unmark") assert.deepEqual((await fs.locate(`/tmp/${top}`)).scratch, {});
    for (const [name, data] of files) {
      if (rescue === "unmark") survivors.set(`/tmp/${top}/${name}`, data);
      if (rescue === "directory" && name !== "f")
        survivors.set(`/kept/${top}${name.slice(3)}`, data);
    }
    count("ephemeralFiles", files.size);
  };

  return {
    tasks: ["x", "y"].map((top) => [pick(clients), task(top)]),
    async check(fs) {
      const found = [];
      for (const top of ["/kept", "/tmp"]) {
        const entries = await fs.readdir(top, { recursive: true, withFileTypes: true });
        found.push(
          ...entries.filter((it) => it.isFile()).map((it) => `${it.parentPath}/${it.name}`),
        );
      }
      assert.deepEqual(found.sort(), [...survivors.keys()].sort(), "the wrong files expired");
      for (const [path, data] of survivors) assert(equalBytes(await fs.readFile(path), data), path);
      assert.deepEqual((await fs.locate("/")).scratch, {}, "a durable file has bytes in scratch");
    },
  };
}
