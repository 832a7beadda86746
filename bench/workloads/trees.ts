/** Renaming and removing whole trees. */

import assert from "node:assert/strict";
import { check } from "../checks.ts";
import { inParallel, median, timed, turnsOf } from "../measure.ts";
import type { Client, Contest, Subject, Workload } from "../types.ts";

const DATA = new Uint8Array(100);
const PER_DIRECTORY = 1024;
const RENAMES = 101;

async function plant(fs: Client, top: string, files: number, perDirectory: number) {
  const directoryOf = (index: number) => `${top}/d${Math.floor(index / perDirectory)}`;
  for (let index = 0; index < files; index += perDirectory) {
    await fs.mkdir(directoryOf(index), { recursive: true });
  }
  await inParallel(files, (index) => fs.writeFile(`${directoryOf(index)}/f${index}`, DATA));
}

/** Each call renames `/a` to `/b`, or back. */
function seesaw(fs: Client) {
  const names: [string, string] = ["/a", "/b"];
  return {
    async rename() {
      await fs.rename(names[0], names[1]);
      names.reverse();
    },
    top: () => names[0],
  };
}

export const rename: Contest = {
  description: "One caller renames a directory of 20,000 files back and forth",
  bodies: ["bytes"],
  async enter(fs) {
    // Of a larger directory, the shell peer moves only the first 1,000.
    await plant(fs, "/a", 20_000, 1000);
    const { rename, top } = seesaw(fs);
    return {
      ...turnsOf([rename]),
      async check() {
        for (let index = 0; index < 20; index++) {
          check(await fs.readdir(`${top()}/d${index}`), ({ length }) => length === 1000);
        }
      },
    };
  },
};

async function renameAndRemove({ connect }: Subject, files: number) {
  const fs = connect({});
  const { rename, top } = seesaw(fs);
  await plant(fs, "/a", files, PER_DIRECTORY);
  const renames: number[] = [];
  while (renames.length < RENAMES) renames.push((await timed(rename)).seconds);
  assert.equal((await fs.readdir(top())).length, files / PER_DIRECTORY);

  // The one remove that is timed should not be the first that this code runs.
  for (let round = 0; round < RENAMES; round++) {
    await fs.mkdir("/practice");
    await fs.rm("/practice", { recursive: true });
  }
  const remove = await timed(() => fs.rm(top(), { recursive: true }));
  assert.deepEqual(await fs.readdir("/"), []);
  const inMs = (seconds: number) => (1000 * seconds).toFixed(1);
  return { files, "rename ms": inMs(median(renames)), "remove ms": inMs(remove.seconds) };
}

export const subtree: Workload = {
  description: `A tree is renamed (the median of ${RENAMES}), and then removed, on 8 shards`,
  cases: [10, 18, 20].map((power) => ({
    target: "WebSocket, 8 shards",
    run: (subject) => renameAndRemove(subject, 2 ** power),
  })),
};
