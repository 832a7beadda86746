import { SECOND } from "../protocol/model/limits.ts";
import { CALLERS } from "./file-set.ts";
import { present } from "./present.ts";
import { startProfiling } from "./profile.ts";
import type { Entrant } from "./types.ts";

/** For the JIT, the sockets and the router's hints. */
const WARM_UP_MS = 2 * SECOND;
const MEASURED_MS = 5 * SECOND;

/** Makes one call, and checks what it returns. */
export type Caller = () => Promise<void>;

export async function measureCalls(callers: Caller[]) {
  await runFor(WARM_UP_MS, callers);
  const report = await startProfiling();
  const row = await measureFor(MEASURED_MS, callers);
  await report?.();
  return row;
}

/** The turns of these callers in a contest. */
export function turnsOf(callers: Caller[]): Omit<Entrant, "check"> {
  return { run: (ms) => measureFor(ms, callers), wake: (ms) => runFor(ms, callers) };
}

/** Of an even number of values, it is the greater of the middle two. */
export function median(values: number[]): number {
  return present(values.toSorted((a, b) => a - b)[values.length >> 1]);
}

async function measureFor(durationMs: number, callers: Caller[]) {
  const { seconds, result: latencies } = await timed(() => runFor(durationMs, callers));
  const sorted = Float64Array.from(latencies).sort();
  const quantile = (share: number) =>
    present(sorted[Math.ceil(share * sorted.length) - 1]).toFixed(2);
  return {
    "op/s": Number((sorted.length / seconds).toPrecision(3)),
    "p50 ms": quantile(0.5),
    "p99 ms": quantile(0.99),
  };
}

/** Calls `work` for each index, from many callers, and gives the longest that one call took. */
export async function inParallel(count: number, work: (index: number) => Promise<unknown>) {
  let [next, slowestMs] = [0, 0];
  const caller = async () => {
    while (next < count) {
      const start = performance.now();
      await work(next++);
      slowestMs = Math.max(slowestMs, performance.now() - start);
    }
  };
  const { seconds } = await timed(() => Promise.all(Array.from({ length: CALLERS }, caller)));
  return { perSecond: Math.round(count / seconds), slowestMs: Math.round(slowestMs) };
}

export async function timed<T>(work: () => Promise<T>) {
  const start = performance.now();
  const result = await work();
  return { result, seconds: (performance.now() - start) / SECOND };
}

/** A closed loop: each caller makes its next call when its last has been answered. */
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
