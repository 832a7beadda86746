/** Runs whose outcomes are known in advance, for what the checker's tree does not model. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../client-sdk/public.ts";
import { HOUR, MINUTE } from "../../protocol/limits.ts";
import { History } from "../consistency/history.ts";
import type { Random } from "../support/random.ts";
import { assertSound } from "./aftermath.ts";
import type { Client, Deployment } from "./deployment.ts";
import { CALM, drawFaults } from "./platform/faults.ts";

/** Its tasks run at once, under faults. `check` runs when the world is idle. */
export interface Troupe {
  tasks: [Client, (fs: FileSystem) => Promise<void>][];
  check(fs: FileSystem): Promise<void>;
}

export interface Cast {
  deployment: Deployment;
  random: Random;
  /** For setting the stage, before the faults. */
  fs: FileSystem;
  /** Patient ones, that stay alive. */
  clients: Client[];
  /** One that no other task uses. */
  mortal: Client;
  count(name: string, by?: number): void;
}

const STORM_MS = 3 * MINUTE;

export async function perform(deployment: Deployment, makers: ((cast: Cast) => Promise<Troupe>)[]) {
  const { world, network } = deployment;
  const { random } = world;
  const connect = () => {
    const transport = random.pick(["websocket", "websocket", "http"] as const);
    const cache = transport === "websocket" ? random.pick(["none", "coherent"]) : "none";
    return deployment.connect(transport, { retryMs: 5 * MINUTE, cache });
  };
  const [director, mortal, ...clients] = [
    await connect(),
    await connect(),
    await connect(),
    await connect(),
  ];
  const direct = <T>(work: (fs: FileSystem) => Promise<T>) =>
    deployment.finish(deployment.start(director.process, () => work(director.fs)));
  const counts: Record<string, number> = {};
  const count = (name: string, by = 1) => {
    counts[name] = (counts[name] ?? 0) + by;
  };
  const troupes: Troupe[] = [];
  for (const make of makers) {
    troupes.push(await direct((fs) => make({ deployment, random, fs, clients, mortal, count })));
  }

  network.faults = drawFaults(random);
  network.maxDelayMs = random.pick([100, 1000, 20_000]);
  const cancel = world.after(STORM_MS, undefined, () => Object.assign(network, { faults: CALM }));
  const tasks = troupes.flatMap(({ tasks }) => tasks);
  await deployment.finish(
    Promise.all(tasks.map(([{ fs, process }, task]) => deployment.start(process, () => task(fs)))),
  );
  cancel();
  network.faults = CALM;
  assert.equal(await world.run(48 * HOUR), "idle", "a timer or an alarm never stops");
  for (const { check } of troupes) await direct(check);

  await direct(async (fs) => {
    for (const name of await fs.readdir("/")) await fs.rm(`/${name}`, { recursive: true });
  });
  await assertSound(deployment, new History());
  return { ...counts, ...network.struck };
}
