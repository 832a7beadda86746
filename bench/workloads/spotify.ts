import { type Random, seeded } from "../../test/support/random.ts";
import { check } from "../checks.ts";
import {
  CALLERS,
  checkedStat,
  DIRECTORIES,
  expectEntries,
  FILE_NAMES,
  FILES,
  makeFiles,
} from "../file-set.ts";
import { turnsOf } from "../measure.ts";
import type { Bodies, Client, Contest } from "../types.ts";

/** Percentages of the calls to Spotify's HDFS cluster, from table 2 of the λFS paper. */
const MIX = { read: 69.22, stat: 17, ls: 9.01, create: 2.7, mv: 1.3, delete: 0.75, mkdirs: 0.02 };

/** What each caller has to move and delete at the start. */
const OWN_FILES = 2;

type Operation = keyof typeof MIX;

const SHARES = Object.entries(MIX) as [Operation, number][];

function draw(random: Random): Operation {
  let rest = random.fraction() * 100;
  for (const [operation, share] of SHARES) {
    rest -= share;
    if (rest < 0) return operation;
  }
  return "read";
}

/** It reads the common files, but moves and deletes only its own, so no call should fail. */
function newCaller(fs: Client, bodies: Bodies, id: number) {
  const random = seeded(id);
  const files: string[] = [];
  const directories: string[] = [];
  let names = 0;
  const newPath = (among: string[]) => {
    const path = `${random.pick(DIRECTORIES)}/new-${id}-${names++}`;
    among.push(path);
    return path;
  };
  const oldestFile = () => files.shift() as string;

  const operations: Record<Operation, () => Promise<unknown>> = {
    read: () => bodies.checkedRead(fs, random.pick(FILES)),
    stat: () => checkedStat(fs, random.pick(FILES).path),
    async ls() {
      const listed = await fs.readdir(random.pick(DIRECTORIES));
      check(listed, (names) => FILE_NAMES.every((name) => names.includes(name)));
    },
    create: () => fs.writeFile(newPath(files), bodies.of(random.pick(FILES))),
    mv: () => fs.rename(oldestFile(), newPath(files)),
    delete: () => fs.unlink(oldestFile()),
    mkdirs: () => fs.mkdir(newPath(directories), { recursive: true }),
  };

  return {
    /** Creates outnumber deletes, so with a few to begin with it all but never runs out. */
    async prepare() {
      while (files.length < OWN_FILES) await operations.create();
    },
    async call() {
      const operation = draw(random);
      const lacksFile = files.length === 0 && (operation === "mv" || operation === "delete");
      await operations[lacksFile ? "create" : operation]();
    },
    made: () => [...files, ...directories],
  };
}

export async function mixCallers(fs: Client, bodies: Bodies) {
  const callers = Array.from({ length: CALLERS }, (_, id) => newCaller(fs, bodies, id));
  await Promise.all(callers.map(({ prepare }) => prepare()));
  return callers;
}

export const spotify: Contest = {
  description: `The Spotify mix: ${CALLERS} callers, ${FILES.length} files of 1 KiB, 4 levels deep`,
  bodies: ["bytes", "text"],
  async enter(fs, bodies) {
    await makeFiles(fs, bodies);
    const callers = await mixCallers(fs, bodies);
    const made = () => callers.flatMap((caller) => caller.made());
    return {
      ...turnsOf(callers.map(({ call }) => call)),
      check: () => expectEntries(fs, [...FILES.map(({ path }) => path), ...made()]),
    };
  },
};
