import { seeded } from "../../test/support/random.ts";
import { checkedStat, FILES, makeFiles } from "../file-set.ts";
import { measureCalls } from "../measure.ts";
import { onEveryTarget } from "../targets/index.ts";
import type { Workload } from "../types.ts";

export const stat: Workload = {
  description: "One caller's stat: the round trip, with nothing to batch",
  cases: onEveryTarget(async ({ fs }) => {
    await makeFiles(fs);
    const { pick } = seeded(0);
    return measureCalls([() => checkedStat(fs, pick(FILES).path)]);
  }),
};
