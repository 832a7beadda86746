import { SECOND } from "../protocol/limits.ts";
import type { Row } from "./types.ts";

/** For the JIT, the sockets and the router's hints. */
const WARM_UP_MS = 2 * SECOND;
const MEASURED_MS = 5 * SECOND;

/** Makes one call, and checks what it returns. */
export type Caller = () => Promise<void>;

/** A closed loop: each caller makes its next call when its last has been answered. */
export async function measureCalls(callers: Caller[]): Promise<Row> {
  await runFor(WARM_UP_MS, callers);
  const { seconds, result: latencies } = await timed(() => runFor(MEASURED_MS, callers));
  const sorted = Float64Array.from(latencies).sort();
  const quantile = (share: number) => sorted[Math.ceil(share * sorted.length) - 1].toFixed(2);
  return {
    "op/s": Math.round(sorted.length / seconds),
    "p50 ms": quantile(0.5),
    "p99 ms": quantile(0.99),
  };
}

export async function timed<T>(work: () => Promise<T>) {
  const start = performance.now();
  const result = await work();
  return { result, seconds: (performance.now() - start) / SECOND };
}

async function runFor(durationMs: number, callers: Caller[]): Promise<number[]> {
  const latencies: number[] = [];
  const end = performance.now() + durationMs;
  await Promise.all(
    callers.map(async (call) => {
      for (let start = performance.now(); start < end; start = performance.now()) {
        await call();
        latencies.push(performance.now() - start);
      }
    }),
  );
  return latencies;
}
