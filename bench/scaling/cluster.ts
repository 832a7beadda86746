/** The real code on simulated objects, each of which takes Cloudflare's 1,000 events a second. */
import assert from "node:assert/strict";
import { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { Deployment } from "../../test/simulation/deployment.ts";
import { Process } from "../../test/simulation/platform/process.ts";

const FILES_PER_DIRECTORY = 2;
const WRITE_SHARE = 0.05;
/** An object that believes this never asks for help. */
export const NO_SCALING = { DURAFS_OBJECT_RATE: 1e9 };

export async function newCluster(shards: number, directories: number, variables = {}) {
  const deployment = new Deployment(1, variables);
  const { world, network, volume, env } = deployment;
  await deployment.asAdmin(({ json }) => json("PUT", `/v1/volumes/${volume}`, { shards }));
  const process = new Process(world, "clients");
  const run = <T>(work: () => Promise<T>) => deployment.finish(deployment.start(process, work));
  const connect = async () =>
    new FileSystem(await openSession(new VolumeLink(env, volume, WHOLE_VOLUME)));

  await run(async () => {
    const fs = await connect();
    for (let directory = 0; directory < directories; directory++) {
      await fs.mkdir(`/${directory}`);
      for (let file = 0; file < FILES_PER_DIRECTORY; file++) {
        await fs.writeFile(`/${directory}/${file}`, `/${directory}/${file}`);
      }
    }
  });
  network.eventMs = 1;

  async function call(fs: FileSystem, writeShare = WRITE_SHARE): Promise<void> {
    const { below, chance } = world.random;
    const path = `/${below(directories)}/${below(FILES_PER_DIRECTORY)}`;
    if (chance(writeShare)) await fs.writeFile(path, path);
    else assert.equal(await fs.readFile(path, "utf8"), path);
  }

  /** Calls a second, after warming up. Each client makes one at a time, so each is an event. */
  async function throughput(callers: number, warmUpSeconds: number, writeShare?: number) {
    const start = world.now + warmUpSeconds * SECOND;
    const end = start + 2 * SECOND;
    let calls = 0;
    const caller = async () => {
      const fs = await connect();
      while (world.now < end) {
        await call(fs, writeShare);
        if (start <= world.now && world.now < end) calls++;
      }
    };
    await run(() => Promise.all(Array.from({ length: callers }, caller)));
    return Math.round((calls * SECOND) / (end - start));
  }

  return {
    deployment,
    run,
    connect,
    call,
    throughput,
    [Symbol.dispose]: () => deployment[Symbol.dispose](),
  };
}
