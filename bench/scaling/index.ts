/** `npm run bench:scaling`. Time is simulated, so every machine gets the same figures. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../scripts/project.ts";
import { runBursts } from "./bursts.ts";
import { newCluster } from "./cluster.ts";
import { plot } from "./plot.ts";

const PLOT = "docs/bursts.svg";
/** An object that believes this never asks for help. */
const NO_SCALING = { DURAFS_OBJECT_RATE: 1e9 };

async function compare(
  what: string,
  baseline: () => Promise<number>,
  scaled: () => Promise<number>,
) {
  const [before, after] = [await baseline(), await scaled()];
  console.log(`${what}: ${before} and ${after} calls/s, ${(after / before).toFixed(1)} times`);
}

async function onShards(shards: number) {
  using cluster = await newCluster(shards, 8192, NO_SCALING);
  return await cluster.throughput(30 * shards, 0.5);
}

async function onHotDirectory(variables: object) {
  using cluster = await newCluster(1, 1, variables);
  return await cluster.throughput(300, 12, 0);
}

await compare(
  "1 and 64 shards",
  () => onShards(1),
  () => onShards(64),
);
await compare(
  "One directory, without and with 8 replicas",
  () => onHotDirectory(NO_SCALING),
  () => onHotDirectory({ DURAFS_MAX_REPLICAS: 8 }),
);

const { timeline, calls, failed, latencyMs } = await runBursts();
console.log(`Bursts: ${calls} calls, ${failed} failed; latency in ms ${JSON.stringify(latencyMs)}`);
const series = (name: string, colour: string, field: keyof (typeof timeline)[number]) => ({
  name,
  colour,
  values: timeline.map((at) => at[field]),
});
writeFileSync(
  join(ROOT, PLOT),
  plot([
    {
      title: "Calls a second",
      height: 220,
      step: 2000,
      series: [series("offered", "#f0a860", "offered"), series("served", "#1f5fa8", "served")],
    },
    { title: "Objects", height: 100, step: 4, series: [series("shards", "#1f5fa8", "objects")] },
  ]),
);
console.log(`Wrote ${PLOT}`);
