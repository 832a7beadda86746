/**
 * All the features on the same few files: mounts, transactions, WebDAV's locks, COPY and MOVE, live
 * and ephemeral files, a watch, a quota, scoped tokens, subs, owners and caches. After each call another client
 * must see its whole effect, or none if it was refused. In the end the bucket must have every write.
 */
import assert from "node:assert/strict";
import { EPHEMERAL_XATTR, type FileSystem } from "../../../client-sdk/public.ts";
import { HOUR, KiB, SECOND } from "../../../protocol/model/limits.ts";
import { bytes } from "../../support/random.ts";
import type { Client } from "../deployment.ts";
import { addSource } from "../platform/source-server.ts";
import { sleep } from "../platform/world.ts";
import type { Cast, Troupe } from "../troupes.ts";
import { throughSub } from "./confined.ts";
import { LOCK_INFO, MOVES, type Move, type Props } from "./moves.ts";
import {
  assertSame,
  deviceOf,
  FOLDER,
  isWithin,
  MOUNT,
  READ_ONLY,
  Room,
  readTree,
  TOP,
  type Tree,
} from "./room.ts";

/** Thrown when nobody can tell how much of a call has happened. The model is of no use after it. */
const UNKNOWN = new Error("the outcome is unknown");

interface Login {
  token: string;
  prefix: string;
  client: Client;
}

export const mixing =
  ({ actors, steps }: { actors: number; steps: number }) =>
  async (cast: Cast): Promise<Troupe> => {
    const { deployment, random, fs, count } = cast;
    const { admin, volume } = deployment;
    let serial = 0;
    // Every other file has no NUL, so that a search takes it for text.
    const fresh = () =>
      bytes(random.pick([8, 8, 100, 40 * KiB]), ++serial).map((byte) => byte || serial % 2);

    const bucket = addSource(deployment, "MIXED", random.pick(["r2", "s3"]));
    const archive = addSource(deployment, "ARCHIVE", "r2");
    bucket.drawHabits?.();
    const routeOf = (path: string) => `/v1/volumes/${volume}/mounts${path}`;
    const archived: Tree = new Map([[`${READ_ONLY}/d`, FOLDER]]);
    archived.set(`${READ_ONLY}/d/f`, archive.store("d/f", fresh()).bytes);
    const rooms = Array.from({ length: actors }, (_, at) => new Room(`r${at}`, archived, random));
    for (const { mounted, tree } of rooms) {
      const key = `${mounted.slice(MOUNT.length + 1)}/d/f`;
      tree.set(`${mounted}/d`, FOLDER).set(`${mounted}/d/f`, bucket.store(key, fresh()).bytes);
    }
    await admin.json("PUT", routeOf(MOUNT), {
      sources: [bucket.settings],
      cacheSeconds: random.pick([0, 60]),
      writeBackSeconds: random.pick([1, 5]),
    });
    await admin.json("PUT", routeOf(READ_ONLY), {
      sources: [archive.settings],
      readOnly: true,
    });

    const lost = new Set<Room>();
    const tasks: Troupe["tasks"] = [];
    for (const room of rooms) {
      for (const path of [room.plain, room.ephemeral]) await fs.mkdir(path, { recursive: true });
      await fs.setxattr(room.ephemeral, EPHEMERAL_XATTR, String((2 * HOUR) / SECOND));
      const actor = await actorIn(room, cast, fresh);
      const task = () =>
        actor.play(steps).catch((error) => {
          if (error !== UNKNOWN) throw error;
          lost.add(room);
          count("unknownMoves");
        });
      tasks.push([actor.client, task]);
    }

    async function check(fs: FileSystem) {
      const stored: Tree = new Map();
      for (const { key, bytes } of bucket.objects.values()) stored.set(`${MOUNT}/${key}`, bytes);
      const filesOf = (tree: Tree) => new Map([...tree].filter(([, it]) => it !== FOLDER));
      const complaint = "an acknowledged write never reached the bucket";
      for (const room of rooms.filter((it) => !lost.has(it))) {
        assertSame(stored, filesOf(room.tree), room.mounted, complaint);
        await room.assertShows(fs, [room.plain, room.mounted], "the files have changed since");
      }
      const { conflicts, failures } = await admin.json("GET", routeOf(MOUNT));
      assert.deepEqual(conflicts, [], "it took its own write for somebody else's");
      // A live file whose writer lost its lease is never written back, and says so.
      if (lost.size === 0) assert.deepEqual(failures, []);
      if (failures.length === 0)
        assertSame(stored, filesOf(await readTree(fs, MOUNT)), MOUNT, complaint);
      assert.equal(archive.history.length + archive.objects.size, 2, "a read-only source changed");
      for (const path of [MOUNT, READ_ONLY]) {
        assert.equal(
          (await admin.request("DELETE", routeOf(path) + (failures[0] ? "?force" : ""))).status,
          204,
        );
      }
    }
    return { tasks, check };
  };

async function actorIn(room: Room, cast: Cast, fresh: Props["fresh"]) {
  const { deployment, random, clients, quotaBytes, count } = cast;
  const { admin, volume } = deployment;
  const { pick, chance, below } = random;
  // The narrow token does not reach the mounts.
  const prefix = chance(0.15) ? room.home : TOP;
  const { token } = await admin.createToken(volume, { prefix, expiresIn: (3 * HOUR) / SECOND });
  const client = cast.connect({ token });
  const login: Login = { token, prefix, client };
  const asOther = <T>(work: (fs: FileSystem) => Promise<T>) => {
    const { fs, process } = pick(clients);
    return deployment.ask(process, () => work(fs));
  };

  async function dav(method: string, path: string, more = {}, body?: unknown) {
    const headers = { Authorization: `Bearer ${login.token}`, ...more };
    if (headers.Destination) headers.Destination = `/dav/${volume}${headers.Destination}`;
    const response = await deployment.fetchOnce(`/dav/${volume}${path}`, { method, headers, body });
    if (response.ok && response.status !== 207) return response;
    throw Object.assign(new Error(await response.text()), { status: response.status });
  }
  const props: Props = {
    ...{ room, random, fresh, dav, plainFs: client.fs },
    fs: chance(0.3) ? throughSub(client.fs, prefix) : client.fs,
    hasQuota: quotaBytes !== undefined,
    meanwhile: asOther,
  };
  const written = new Set<string>();

  async function perform(name: string, move: Move, locked?: string) {
    const { changes, reads = [] } = move;
    const isBarred =
      move.isDoomed ||
      [...changes, ...reads].some((path) => !isWithin(path, prefix)) ||
      changes.some((path) => deviceOf(path) === READ_ONLY) ||
      (locked &&
        changes.some(
          (path) => isWithin(path, locked) || (!move.isShallow && isWithin(locked, path)),
        ));
    const error = await move.attempt().then(
      () => undefined,
      (error) => error,
    );
    const what = `${name} of ${[...reads, ...changes]}`;
    if (error) {
      const { code, status } = error;
      if (!code && !status) throw error;
      const isOverQuota = (code === "EDQUOT" || status === 507) && quotaBytes < 1024 * KiB;
      const isFailure =
        ["EIO", "EPIPE"].includes(code) || (status >= 500 && status !== 507) || status === 207;
      if (isFailure && (move.isInSteps || status)) throw UNKNOWN;
      if (isOverQuota && name === "liveWrite") throw UNKNOWN;
      assert(isBarred || isOverQuota || isFailure, `${what} was refused for no reason: ${error}`);
      count("refusals");
    } else {
      assert(!isBarred, `${what} should have been refused`);
      move.effect();
      count(name);
      if (/write|append/i.test(name)) written.add(changes[0]);
    }
    const complaint = error ? `a refused ${what} changed something: ${error}` : `after ${what}`;
    const tops = room.tops.filter((top) => changes.some((path) => isWithin(path, top)));
    await asOther((fs) => room.assertShows(fs, tops, complaint));
  }

  async function step(locked?: string) {
    for (;;) {
      const name = pick(Object.keys(MOVES));
      const move = MOVES[name](props);
      if (move) return perform(name, move, locked);
    }
  }

  /** Others are kept out of what is locked, and its holder is not. */
  async function underLock(path: string) {
    const unlessFailed = (error) => Promise.reject(error.status >= 500 ? UNKNOWN : error);
    const response = await dav("LOCK", path, { Timeout: "Second-3600" }, LOCK_INFO).catch(
      unlessFailed,
    );
    const held = response.headers.get("Lock-Token");
    await step(path);
    const [file, data] = [room.tree.get(path) === FOLDER ? `${path}/g` : path, fresh()];
    await perform("holdersPut", {
      changes: [file],
      attempt: () => dav("PUT", file, { If: `(${held})` }, data),
      effect: () => room.tree.set(file, data),
    });
    await dav("UNLOCK", path, { "Lock-Token": held }).catch(unlessFailed);
  }

  const first = cast.fs.watch(TOP, { recursive: true });
  const cursor = await first.ready;
  await first.return();

  async function assertWatched(fs: FileSystem) {
    if (written.size === 0) return;
    for await (const { filename } of fs.watch(TOP, { recursive: true, cursor })) {
      written.delete(`${TOP}/${filename}`);
      if (written.size === 0) break;
    }
    count("watchedRooms");
  }

  return {
    client,
    async play(steps: number) {
      for (let left = steps; left > 0; left--) {
        const path = chance(0.15) && room.taken(pick(["file", FOLDER]));
        const canLock = path && isWithin(path, prefix) && deviceOf(path) !== READ_ONLY;
        await (canLock ? underLock(path) : step());
        await sleep(below(pick([10, 3 * SECOND])));
      }
      await asOther(assertWatched);
    },
  };
}
