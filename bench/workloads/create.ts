import { seeded } from "../../test/support/random.ts";
import { CALLERS, DIRECTORIES, expectEntries, FILES, makeDirectories } from "../file-set.ts";
import { measureCalls } from "../measure.ts";
import { onEveryTarget } from "../targets/index.ts";
import type { Workload } from "../types.ts";

export const create: Workload = {
  description: `New files of 1 KiB: ${CALLERS} callers, ${DIRECTORIES.length} directories`,
  cases: onEveryTarget(async ({ fs }) => {
    await makeDirectories(fs);
    const { pick } = seeded(0);
    const made: string[] = [];
    const createOne = () => {
      const path = `${pick(DIRECTORIES)}/new-${made.length}`;
      made.push(path);
      return fs.writeFile(path, pick(FILES).data);
    };
    const row = await measureCalls(Array.from({ length: CALLERS }, () => createOne));
    await expectEntries(fs, made);
    return row;
  }),
};
