import assert from "node:assert/strict";
import { FILE_BYTES, FILES, makeFiles } from "../file-set.ts";
import { timed } from "../measure.ts";
import type { Client, Workload } from "../types.ts";

const MEASURED_SECONDS = 3;

/** Timing each call would cost more than a cached one does, so whole passes are timed. */
async function microsecondsPerStat(fs: Client): Promise<number> {
  const pass = async () => {
    for (const { path } of FILES) assert((await fs.stat(path)).size === FILE_BYTES);
  };
  await pass();
  let [seconds, calls] = [0, 0];
  for (; seconds < MEASURED_SECONDS; calls += FILES.length) seconds += (await timed(pass)).seconds;
  return (1e6 * seconds) / calls;
}

export const cached: Workload = {
  description: `One caller's stat of ${FILES.length} files in turn, without and with the coherent cache`,
  cases: [
    {
      target: "WebSocket, 1 shard",
      async run({ fs, connect }) {
        await makeFiles(fs);
        const uncached = await microsecondsPerStat(fs);
        const cached = await microsecondsPerStat(connect({ cache: "coherent" }));
        return {
          "uncached µs": uncached.toFixed(1),
          "cached µs": cached.toFixed(2),
          "times faster": Math.round(uncached / cached),
        };
      },
    },
  ],
};
