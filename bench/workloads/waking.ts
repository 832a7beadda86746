import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../protocol/model/limits.ts";
import { checkedStat, FILES, makeFiles } from "../file-set.ts";
import { timed } from "../measure.ts";
import { present } from "../present.ts";
import type { Row, Workload } from "../types.ts";

/** workerd lets an object hibernate after 10 s. */
const IDLE_MS = 12 * SECOND;

export const waking: Workload = {
  description: "A stat on an open socket after its shard has hibernated, and the next one; thrice",
  cases: [
    {
      target: "WebSocket, 1 shard",
      async run({ fs, shards }) {
        await makeFiles(fs);
        const { path } = present(FILES[0]);
        const statMs = async () =>
          (1000 * (await timed(() => checkedStat(fs, path))).seconds).toFixed(1);
        const rows: Row[] = [];
        while (rows.length < 3) {
          await checkedStat(fs, present(FILES.at(-1)).path);
          const { cacheBytes } = present((await shards())[0]);
          await sleep(IDLE_MS);
          rows.push({ "first ms": await statMs(), "next ms": await statMs() });
          assert(present((await shards())[0]).cacheBytes < cacheBytes, "it has not hibernated");
        }
        return rows;
      },
    },
  ],
};
