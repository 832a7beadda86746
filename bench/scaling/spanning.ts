/** Changes that span shards: how many a volume makes in a second, and what each asks of it. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Row } from "../types.ts";
import { NO_SCALING, newCluster } from "./cluster.ts";

const DIRECTORIES = 512;
const WARM_UP_MS = 300;
const MEASURED_MS = 500;

/** Gives one caller's next change, and a check of the last that it made. */
type NewCaller = (
  fs: FileSystem,
  name: string,
  nextDirectory: () => string,
) => Promise<{ change(): Promise<unknown>; check(): Promise<void> }>;

export const CHANGES = {
  async mkdir(fs, name, nextDirectory) {
    let [path, count] = ["", 0];
    return {
      change() {
        path = `${nextDirectory()}/${name}-${count++}`;
        return fs.mkdir(path);
      },
      check: async () => assert((await fs.stat(path)).isDirectory()),
    };
  },

  async rename(fs, name, nextDirectory) {
    let path = `${nextDirectory()}/${name}`;
    await fs.writeFile(path, name);
    return {
      async change() {
        const to = `${nextDirectory()}/${name}`;
        await fs.rename(path, to);
        path = to;
      },
      check: async () => assert.equal(await fs.readFile(path, "utf8"), name),
    };
  },
} satisfies Record<string, NewCaller>;

export async function measureSpanning(
  newCaller: NewCaller,
  shards: number,
  clients: number,
  callsEach: number,
): Promise<Row> {
  using cluster = await newCluster(shards, DIRECTORIES, NO_SCALING);
  const { world, hosts } = cluster.deployment;
  const shardOf = (dir: number) => childSlot(ROOT_SLOT, String(dir)) % shards;

  /** Each directory is on another shard than the one before, if there is another. */
  function directories() {
    let last = world.random.below(DIRECTORIES);
    return () => {
      const before = last;
      do last = world.random.below(DIRECTORIES);
      while (last === before || (shards > 1 && shardOf(last) === shardOf(before)));
      return `/${last}`;
    };
  }

  const callers = await cluster.run(async () => {
    // Sessions in one Worker would all have the same coordinator.
    const connect = () => cluster.deployment.newClient("websocket").fs;
    const connected = Array.from({ length: clients }, connect);
    const each = connected.flatMap((fs) => Array<FileSystem>(callsEach).fill(fs));
    return Promise.all(each.map((fs, index) => newCaller(fs, `new-${index}`, directories())));
  });

  /** It lets the last changes finish, so that every event belongs to a change that is counted. */
  async function runFor(ms: number) {
    const eventsSoFar = () => [...hosts.values()].reduce((sum, { events }) => sum + events, 0);
    const [start, eventsBefore] = [world.now, eventsSoFar()];
    let changes = 0;
    const loop = async ({ change }: (typeof callers)[number]) => {
      for (; world.now < start + ms; changes++) await change();
    };
    await cluster.run(() => Promise.all(callers.map(loop)));
    return {
      "changes/s": Math.round((changes * SECOND) / (world.now - start)),
      "events each": ((eventsSoFar() - eventsBefore) / changes).toFixed(2),
    };
  }

  await runFor(WARM_UP_MS);
  const row = await runFor(MEASURED_MS);
  await cluster.run(() => Promise.all(callers.map(({ check }) => check())));
  return { shards, clients, "calls each": callsEach, ...row };
}
