/** Runs whose outcomes are known in advance, for what the checker's tree does not model. */
import assert from "node:assert/strict";
import type { FileSystem } from "../../client-sdk/public.ts";
import { HOUR, MINUTE, SECOND } from "../../protocol/model/limits.ts";
import type { History } from "../consistency/history.ts";
import { isWorkloadName } from "../consistency/workload.ts";
import type { Random } from "../support/random.ts";
import { assertSecretEnds, assertSound } from "./aftermath.ts";
import type { Client, Deployment } from "./deployment.ts";
import { CALM, drawFaults } from "./platform/faults.ts";

export type Tasks = [Client, (fs: FileSystem) => Promise<void>][];

/** Its tasks run at once, under faults. `check` runs when the world is idle. */
export interface Troupe {
  tasks: Tasks;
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
  /** Makes another patient client. */
  connect(options?: object): Client;
  quotaBytes: number | undefined;
  count(name: string, by?: number): void;
}

/** Faults stop after this, or once the tasks are done. */
const STORM_MS = 3 * MINUTE;
/** Longer than the storm, so that a client this patient must never give up. */
export const PATIENT_MS = 5 * MINUTE;

/** The troupes join the first of the `storms`, whose own tasks fill the `history`. */
export async function perform(
  deployment: Deployment,
  makers: ((cast: Cast) => Promise<Troupe>)[],
  { storms, history, quotaBytes }: { storms: Tasks[]; history: History; quotaBytes?: number },
) {
  const { world, network } = deployment;
  const { random } = world;
  const connect = (options = {}) => {
    const transport = random.pick(["websocket", "websocket", "http"] as const);
    const cache = transport === "websocket" ? random.pick(["none", "coherent"]) : "none";
    return deployment.newClient(transport, { retryMs: PATIENT_MS, cache, ...options });
  };
  const [director, mortal, ...clients] = await deployment.asAdmin(async () =>
    Array.from({ length: 4 }, () => connect()),
  );
  const direct = <T>(work: (fs: FileSystem) => Promise<T>) =>
    deployment.finish(deployment.start(director.process, () => work(director.fs)));
  const counts: Record<string, number> = {};
  const count = (name: string, by = 1) => {
    counts[name] = (counts[name] ?? 0) + by;
  };
  const cast = { deployment, random, clients, mortal, connect, quotaBytes, count };
  const troupes: Troupe[] = [];
  for (const make of makers) troupes.push(await direct((fs) => make({ ...cast, fs })));

  const faults = drawFaults(random);
  network.maxDelayMs = random.pick([100, 100, SECOND, 20 * SECOND]);
  for (const [number, own] of storms.entries()) {
    if (number > 0) await world.run(random.below(25 * MINUTE));
    network.faults = faults;
    const cancel = world.after(STORM_MS, undefined, () => Object.assign(network, { faults: CALM }));
    const tasks = number === 0 ? [...own, ...troupes.flatMap(({ tasks }) => tasks)] : own;
    await deployment.finish(
      Promise.all(
        tasks.map(([{ fs, process }, task]) => deployment.start(process, () => task(fs))),
      ),
    );
    cancel();
  }
  network.faults = CALM;
  await deployment.wakeForgotten();
  await direct((fs) => history.readEverything(fs));
  assert.equal(await world.run(48 * HOUR), "idle", "a timer or an alarm never stops");
  for (const { check } of troupes) await direct(check);

  await direct(async (fs) => {
    const theirs = (await fs.readdir("/")).filter((name) => !isWorkloadName(name));
    for (const name of theirs) await fs.rm(`/${name}`, { recursive: true });
  });
  await assertSound(deployment, history);
  await assertSecretEnds(deployment);
  return counts;
}
