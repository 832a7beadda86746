import type { Admin } from "../../../../client-sdk/api/admin.ts";
import type { VolumeStatus } from "../../../../client-sdk/api/types.ts";
import { formatBytes, formatNumber } from "../ui/format.ts";
import { Problem } from "../ui/problem.tsx";
import { ShardCard } from "./shard-card.tsx";
import { useReadings } from "./use-readings.ts";

/** The charts reach at least this many calls a second, so that a trickle looks like one. */
const LEAST_LOAD_SCALE = 10;

export function ShardsPage({ api, volume }: { api: Admin; volume: string }) {
  const { readings, problem } = useReadings(api, volume);
  const latest = readings.at(-1);
  const shards = latest?.shards.toSorted((a, b) => a.index - b.index) ?? [];
  const loads = readings.map((it) => new Map(it.shards.map(({ index, load }) => [index, load])));
  const scale = {
    entries: Math.max(1, ...shards.map(({ entries }) => entries)),
    bytes: Math.max(1, ...shards.map(({ bytes }) => bytes)),
    load: Math.max(LEAST_LOAD_SCALE, ...loads.flatMap((reading) => [...reading.values()])),
  };

  return (
    <div class="page scrolls">
      <div class="bar">
        <h1>Shards</h1>
        {latest && !problem && <span class="badge">Live</span>}
      </div>
      <Problem text={problem} />
      {latest && <Totals {...latest} />}
      <ul class="shards">
        {shards.map((shard) => (
          <ShardCard
            key={shard.index}
            shard={shard}
            scale={scale}
            loads={loads.map((reading) => reading.get(shard.index) ?? 0)}
          />
        ))}
      </ul>
      <p class="hint">
        Bars compare each shard with the largest. Lines show the last minute’s load, all to one
        scale.
      </p>
    </div>
  );
}

function Totals({ shards, usage, settings: { quotaBytes } }: VolumeStatus) {
  const quota = typeof quotaBytes === "number" ? `, of ${formatBytes(quotaBytes)}` : "";
  const totals = {
    Shards: formatNumber(shards.length),
    Entries: formatNumber(usage.entries),
    [`Stored${quota}`]: formatBytes(usage.bytes),
    "Calls a second": formatNumber(shards.reduce((sum, { load }) => sum + load, 0)),
  };
  return (
    <dl class="totals panel">
      {Object.entries(totals).map(([label, figure]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{figure}</dd>
        </div>
      ))}
    </dl>
  );
}
