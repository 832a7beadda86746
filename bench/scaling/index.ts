/**
 * `npm run bench:scaling -- [--only PART]...`. Time is simulated, so every machine gets the same
 * figures. Only the part `bursts` redraws the plot.
 */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { fail, ROOT } from "../../scripts/project.ts";
import { newTable } from "../table.ts";
import { runBursts } from "./bursts.ts";
import { NO_SCALING, newCluster } from "./cluster.ts";
import { plot } from "./plot.ts";
import { CHANGES, measureSpanning } from "./spanning.ts";

const PLOT = "docs/bursts.svg";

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

/** A lone caller, many clients with one call each, and as many calls from a few clients. */
async function spanning(change: keyof typeof CHANGES) {
  const print = newTable();
  for (const shards of [1, 8, 64]) {
    for (const [clients, callsEach] of [
      [1, 1],
      [256, 1],
      [8, 32],
    ] as const) {
      print({ change, ...(await measureSpanning(CHANGES[change], shards, clients, callsEach)) });
    }
  }
  console.log();
}

async function bursts() {
  const { timeline, calls, failed, latencyMs } = await runBursts();
  console.log(
    `Bursts: ${calls} calls, ${failed} failed; latency in ms ${JSON.stringify(latencyMs)}`,
  );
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
}

const PARTS: Record<string, () => Promise<void>> = {
  shards: () =>
    compare(
      "1 and 64 shards",
      () => onShards(1),
      () => onShards(64),
    ),
  replicas: () =>
    compare(
      "One directory, without and with 8 replicas",
      () => onHotDirectory(NO_SCALING),
      () => onHotDirectory({ DURAFS_MAX_REPLICAS: 8 }),
    ),
  mkdir: () => spanning("mkdir"),
  rename: () => spanning("rename"),
  bursts,
};

const known = Object.keys(PARTS);
const { only = known } = parseArgs({
  options: { only: { type: "string", multiple: true } },
}).values;
const parts = only.map(
  (name) => PARTS[name] ?? fail(`no part "${name}"; there are ${known.join(", ")}`),
);
for (const part of parts) await part();
