/** What one seed does: random callers under random faults, and then every check. */

import { LeasedCache } from "../../protocol/cache/leased-cache.ts";
import { HOUR, KiB, MINUTE, MiB, SECOND } from "../../protocol/model/limits.ts";
import { History } from "../consistency/history.ts";
import { isWorkloadName } from "../consistency/workload.ts";
import { calling } from "./calling.ts";
import { Deployment } from "./deployment.ts";
import { mixing } from "./mixing/index.ts";
import { mounting } from "./mounts.ts";
import { expiring, following, watching } from "./pipelines.ts";
import { perform } from "./troupes.ts";

const hits = { cacheHits: 0 };
const { get } = LeasedCache.prototype;
LeasedCache.prototype.get = function (key) {
  const value = get.call(this, key);
  if (value) hits.cacheHits++;
  return value;
};

const [brief, long] = [mixing({ actors: 1, steps: 3 }), mixing({ actors: 2, steps: 12 })];
const pipelines = [watching, following, expiring];
const LOOSE_QUOTA = 1024 * MiB;

/** Every seed mixes the features. Most also lean on one, since a crowd makes any one race rare. */
function programmeOf(seed: number) {
  const quotaBytes = seed % 3 === 0 ? LOOSE_QUOTA : undefined;
  if (seed % 14 === 4) return { quotaBytes, troupes: [brief, mounting] };
  if (seed % 14 === 8) return { quotaBytes: 130 * KiB, troupes: [long] };
  if (seed % 7 === 6) return { quotaBytes, troupes: [brief, ...pipelines] };
  if (seed % 14 !== 11) return { quotaBytes, troupes: [brief], hasCallers: true };
  return { quotaBytes: LOOSE_QUOTA, troupes: [long, mounting, ...pipelines], hasCallers: true };
}

export async function runSeed(seed: number, trace?: (line: string) => void) {
  hits.cacheHits = 0;
  using deployment = new Deployment(seed, {
    DURAFS_GRACE_SECONDS: seed % 2 ? HOUR / SECOND : (11 * MINUTE) / SECOND,
    DURAFS_CACHE_BYTES: seed % 3 ? 32 * MiB : 4 * KiB,
    // Files of over 32 KiB are always uploaded, or when a shard has two waiting, or hardly ever.
    DURAFS_BACKLOG_BYTES: [1, 100 * KiB, 256 * MiB][Math.floor(seed / 3) % 3],
    // Some fill up, and spill.
    DURAFS_SCRATCH_BYTES: seed % 4 ? 9e9 : 200 * KiB,
    // So low that a few callers bring on replicas and splits.
    DURAFS_OBJECT_RATE: seed % 5 < 2 ? 2 : 1000,
  });
  const { world, network, volume } = deployment;
  const { pick } = world.random;
  world.trace = trace;

  const { quotaBytes, troupes, hasCallers } = programmeOf(seed);
  const [shards, splitEntries] = [pick([1, 1, 2, 4, 8]), pick([undefined, 3, 5, 8])];
  const settings = { shards, splitEntries, quotaBytes };
  await deployment.asAdmin(({ json }) => json("PUT", `/v1/volumes/${volume}`, settings));

  const history = new History("", isWorkloadName);
  const storms = hasCallers ? await calling(deployment, history) : [[]];
  const counts = await perform(deployment, troupes, { storms, history, quotaBytes });
  const { calls } = history;
  return {
    calls: calls.length,
    changes: calls.filter(({ output }) => output === "ok").length,
    transactions: calls.filter(({ input }) => input.steps).length,
    unknownCalls: calls.filter(({ output }) => output === undefined).length,
    splits: deployment.hostsOf("shard").length - shards,
    replicas: deployment.hostsOf("replica").length,
    ...hits,
    ...counts,
    ...network.struck,
  };
}
