import { seeded } from "../../test/support/random.ts";
import { checkedStat, expectEntries, FILES, makeFiles } from "../file-set.ts";
import { turnsOf } from "../measure.ts";
import type { Contest } from "../types.ts";

export const stat: Contest = {
  description: "One caller's stat: the round trip, with nothing to batch",
  bodies: ["bytes"],
  async enter(fs) {
    await makeFiles(fs);
    const { pick } = seeded(0);
    return {
      ...turnsOf([() => checkedStat(fs, pick(FILES).path)]),
      check: () =>
        expectEntries(
          fs,
          FILES.map(({ path }) => path),
        ),
    };
  },
};
