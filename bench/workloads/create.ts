import { seeded } from "../../test/support/random.ts";
import { CALLERS, DIRECTORIES, expectEntries, FILES, makeDirectories } from "../file-set.ts";
import { turnsOf } from "../measure.ts";
import type { Contest } from "../types.ts";

export const create: Contest = {
  description: `New files of 1 KiB: ${CALLERS} callers, ${DIRECTORIES.length} directories`,
  bodies: ["bytes", "text"],
  async enter(fs, bodies) {
    await makeDirectories(fs);
    const { pick } = seeded(0);
    const made: string[] = [];
    const createOne = () => {
      const path = `${pick(DIRECTORIES)}/new-${made.length}`;
      made.push(path);
      return fs.writeFile(path, bodies.of(pick(FILES)));
    };
    return {
      ...turnsOf(Array.from({ length: CALLERS }, () => createOne)),
      check: () => expectEntries(fs, made),
    };
  },
};
