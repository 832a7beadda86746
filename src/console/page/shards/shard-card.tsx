import type { ShardStatus } from "../../../../client-sdk/api/types.ts";
import { countOf, formatBytes, formatNumber } from "../ui/format.ts";
import { READINGS_KEPT } from "./use-readings.ts";

interface Props {
  shard: ShardStatus;
  /** What a full bar, and the top of the chart, stand for. */
  scale: Record<"entries" | "bytes" | "load", number>;
  loads: number[];
}

export function ShardCard({ shard, scale, loads }: Props) {
  const { index, depth, entries, bytes, load, replicas, isSplitting } = shard;
  return (
    <li class="shard panel" aria-label={`Shard ${index}`}>
      <header>
        <h2>Shard {index}</h2>
        <span class="hint">{depth === 0 ? "all slots" : `1/${2 ** depth} of slots`}</span>
      </header>
      <Bar label={countOf(entries, "entry", "entries")} share={entries / scale.entries} />
      <Bar label={formatBytes(bytes)} share={bytes / scale.bytes} />
      <p class="load">
        {formatNumber(load)} calls/s
        {isSplitting && <span class="badge">Splitting</span>}
        {replicas > 0 && <span class="badge">{countOf(replicas, "replica")}</span>}
      </p>
      <Chart shares={loads.map((it) => it / scale.load)} />
    </li>
  );
}

function Bar({ label, share }: { label: string; share: number }) {
  return (
    <div>
      {label}
      <div class="track">
        <div style={{ width: `${100 * share}%` }} />
      </div>
    </div>
  );
}

/** The newest reading is at the right edge. */
function Chart({ shares }: { shares: number[] }) {
  const right = READINGS_KEPT - 1;
  const left = READINGS_KEPT - shares.length;
  const line = shares.map((share, step) => `${left + step},${1 - share}`).join(" ");
  return (
    <svg class="chart" viewBox={`0 0 ${right} 1`} preserveAspectRatio="none" aria-hidden="true">
      <polygon points={`${left},1 ${line} ${right},1`} />
      <polyline points={line} />
    </svg>
  );
}
