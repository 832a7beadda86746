/** The load of λFS's section 5.2: every 15 s a new rate, drawn from a Pareto distribution. */
import type { FileSystem } from "../../client-sdk/fs/file-system.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { sleep } from "../../test/simulation/platform/world.ts";
import { seeded } from "../../test/support/random.ts";
import { present } from "../present.ts";
import { newCluster } from "./cluster.ts";

const BASE_RATE = 1000;
const SHAPE = 2;
const PEAK = 7;
const CLIENTS = 1024;
const SECONDS = 180;
const SECONDS_PER_RATE = 15;
const SECONDS_PER_KILL = 30;
const TICK_MS = 10;

/** The first seed whose draws reach the peak. */
function drawRates(): number[] {
  for (let seed = 1; ; seed++) {
    const { fraction } = seeded(seed);
    const draw = () => Math.min(PEAK, (1 - fraction()) ** (-1 / SHAPE));
    const factors = Array.from({ length: SECONDS / SECONDS_PER_RATE }, draw);
    if (factors.includes(PEAK)) return factors.map((factor) => factor * BASE_RATE);
  }
}

export async function runBursts() {
  using cluster = await newCluster(1, 1000);
  const { world } = cluster.deployment;
  const shards = () => cluster.deployment.hostsOf("shard");
  const rates = drawRates();
  const timeline: { offered: number; served: number; objects: number }[] = [];
  const latencies: number[] = [];
  let [failed, served, open] = [0, 0, 0];

  async function call(fs: FileSystem) {
    const start = world.now;
    open++;
    await cluster.call(fs).then(
      () => served++,
      () => failed++,
    );
    open--;
    latencies.push(world.now - start);
  }

  await cluster.run(async () => {
    const clients = await Promise.all(Array.from({ length: CLIENTS }, cluster.connect));
    for (let second = 0; second < SECONDS; second++) {
      if (second > 0 && second % SECONDS_PER_KILL === 0) world.random.pick(shards()).crash();
      const perTick = Math.round(
        (present(rates[Math.floor(second / SECONDS_PER_RATE)]) * TICK_MS) / SECOND,
      );
      served = 0;
      for (let ms = 0; ms < SECOND; ms += TICK_MS) {
        for (let count = 0; count < perTick; count++) void call(world.random.pick(clients));
        await sleep(TICK_MS);
      }
      timeline.push({ offered: (perTick * SECOND) / TICK_MS, served, objects: shards().length });
    }
    while (open > 0) await sleep(SECOND);
  });

  const sorted = Float64Array.from(latencies).sort();
  const quantile = (share: number) =>
    Math.round(present(sorted[Math.ceil(share * sorted.length) - 1]));
  const latencyMs = {
    p50: quantile(0.5),
    p90: quantile(0.9),
    p99: quantile(0.99),
    most: quantile(1),
  };
  return { timeline, calls: sorted.length, failed, latencyMs };
}
