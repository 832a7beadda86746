/** Random calls on a few names, from clients of every kind, for the checker to put in order. */
import { HOUR, KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import type { History } from "../consistency/history.ts";
import { Caller, drawMix } from "../consistency/workload.ts";
import type { Client, Deployment, Transport } from "./deployment.ts";
import { Process } from "./platform/process.ts";
import { sleep } from "./platform/world.ts";
import { PATIENT_MS, type Tasks } from "./troupes.ts";

const CALLS = 90;
/** Reads that come back to the same few names, which caches and replicas can answer. */
const REREADS = 120;
/** Each call of unknown outcome doubles the checker's work. */
const MAX_UNKNOWN_CALLS = 4;

/** Gives the tasks of each storm. A pause between two lets receipts and forwards lapse. */
export async function calling(deployment: Deployment, history: History): Promise<Tasks[]> {
  const { world, network, volume } = deployment;
  const { random } = world;
  const { pick, below, chance } = random;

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

  const mix = drawMix(random);
  if (chance(0.5)) mix.transactionShare = pick([0.1, 0.4, 0.8]);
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

  return (chance(0.3) ? [allCalls / 2, allCalls] : [allCalls]).map((total) => [
    ...callers.map((it) => [it, () => callUntil(total, it)]),
    ...(chance(0.3) ? [[{ process: new Process(world, "admin") }, checkMeanwhile]] : []),
  ]);
}
