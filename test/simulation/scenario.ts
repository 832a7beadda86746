/** What one seed does: random callers under random faults, and then every check. */

import { LeasedCache } from "../../protocol/leased-cache.ts";
import { HOUR, KiB, MINUTE, MiB, SECOND } from "../../protocol/limits.ts";
import { History } from "../consistency/history.ts";
import { Caller, drawMix } from "../consistency/workload.ts";
import { assertSound } from "./aftermath.ts";
import { type Client, Deployment, type Transport } from "./deployment.ts";
import { mounting } from "./mounts.ts";
import { expiring, following, watching } from "./pipelines.ts";
import { CALM, drawFaults } from "./platform/faults.ts";
import { Process, sleep } from "./platform/process.ts";
import { perform } from "./troupes.ts";

const CALLS = 90;
/** Reads that come back to the same few names, which caches and replicas can answer. */
const REREADS = 120;
/** Faults stop after this, or once the callers are done. */
const STORM_MS = 3 * MINUTE;
/** Longer than the storm, so that a client this patient must never give up. */
const PATIENT_MS = 5 * MINUTE;
/** Each call of unknown outcome doubles the checker's work. */
const MAX_UNKNOWN_CALLS = 4;

const hits = { cacheHits: 0 };
const { get } = LeasedCache.prototype;
LeasedCache.prototype.get = function (key) {
  const value = get.call(this, key);
  if (value) hits.cacheHits++;
  return value;
};

export async function runSeed(seed: number, trace?: (line: string) => void) {
  hits.cacheHits = 0;
  using deployment = new Deployment(seed, {
    DURAFS_GRACE_SECONDS: seed % 2 ? HOUR / SECOND : (11 * MINUTE) / SECOND,
    DURAFS_CACHE_BYTES: seed % 3 ? 32 * MiB : 4 * KiB,
    // Some fill up, and spill.
    DURAFS_SCRATCH_BYTES: seed % 4 ? 9e9 : 200 * KiB,
    // So low that a few callers bring on replicas and splits.
    DURAFS_OBJECT_RATE: seed % 5 < 2 ? 2 : 1000,
  });
  const { world, network, volume } = deployment;
  const { random } = world;
  const { pick, below, chance } = random;
  world.trace = trace;

  const settings = { shards: pick([1, 1, 2, 4, 8]), splitEntries: pick([undefined, 2, 3, 5]) };
  await deployment.asAdmin(({ json }) => json("PUT", `/v1/volumes/${volume}`, settings));
  if (seed % 7 === 6) return await perform(deployment, [watching, following, expiring]);
  if (seed % 14 === 4) return await perform(deployment, [mounting]);

  const clients: (Client & { mayGiveUp: boolean })[] = [];
  for (let count = 2 + below(3); count > 0; count--) {
    const transport = pick<Transport>(["websocket", "websocket", "http", "worker"]);
    const retryMs = chance(0.2) ? below(SECOND) : PATIENT_MS;
    const skewMs = transport !== "worker" && chance(0.2) ? below(4 * HOUR) - 2 * HOUR : 0;
    const cache = transport === "websocket" && chance(0.5) ? "coherent" : "none";
    const cacheBytes = pick([20 * KiB, MiB]);
    const client = await deployment.connect(transport, { retryMs, skewMs, cache, cacheBytes });
    clients.push({ ...client, mayGiveUp: transport === "worker" || retryMs < PATIENT_MS });
  }

  const history = new History();
  const mix = drawMix(random);
  // Not by chance, so that the other seeds run as they would without transactions.
  if ([0, 3, 5].includes(seed % 7)) mix.transactionShare = pick([0.1, 0.4, 0.8]);
  const allCalls = Math.round((CALLS + REREADS * mix.rereadShare) / (1 + mix.transactionShare));
  const callers = Array.from({ length: 3 + below(4) }, () => pick(clients)).map((client) => ({
    ...client,
    caller: new Caller(history, client.fs, random, mix),
  }));
  const thinkMs = pick([0, 5, 200, 600]);
  let unknownCalls = 0;

  async function callUntil(
    total: number,
    { caller, mayGiveUp, process }: (typeof callers)[number],
  ) {
    while (history.calls.length < total && !(mayGiveUp && unknownCalls >= MAX_UNKNOWN_CALLS)) {
      if ((await caller.next()) === "ETIMEDOUT") {
        unknownCalls++;
        if (!mayGiveUp) world.fail("a call timed out, though the faults had stopped");
      }
      if (network.strikes("freeze")) process.freeze(below(5 * SECOND));
      if (thinkMs > 0) await sleep(below(thinkMs));
    }
  }

  /** A fault may fail it, but it must not mistake work in progress for damage. */
  async function checkMeanwhile() {
    await sleep(below(20 * (thinkMs + 10)));
    const problems = await deployment.admin.fsck(volume).catch(() => []);
    if (problems.length > 0) world.fail(`fsck, during the run: ${problems}`);
  }

  // A pause between two storms lets receipts and forwards lapse under open handles.
  const faults = drawFaults(random);
  network.maxDelayMs = pick([100, 100, SECOND, 20 * SECOND]);
  for (const total of chance(0.3) ? [allCalls / 2, allCalls] : [allCalls]) {
    network.faults = faults;
    const calm = () => {
      network.faults = CALM;
    };
    const cancel = world.after(STORM_MS, undefined, calm);
    const running = callers.map((it) => deployment.start(it.process, () => callUntil(total, it)));
    if (chance(0.3)) running.push(deployment.start(new Process(world, "admin"), checkMeanwhile));
    await deployment.finish(Promise.all(running));
    cancel();
    if (total < allCalls) await world.run(below(25 * MINUTE));
  }

  await assertSound(deployment, history);
  const changes = history.calls.filter(({ output }) => output === "ok").length;
  const splits = deployment.hostsOf("shard").length - settings.shards;
  const replicas = deployment.hostsOf("replica").length;
  return {
    calls: history.calls.length,
    changes,
    transactions: history.calls.filter(({ input }) => input.steps).length,
    unknownCalls,
    splits,
    replicas,
    ...hits,
    ...network.struck,
  };
}
