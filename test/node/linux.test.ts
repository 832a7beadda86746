/**
 * The same random calls on durafs and on Linux have to give the same results and the same tree.
 * `LINUX_SEEDS=17` runs one seed, and `LINUX_SEEDS=100-400` a range.
 */
import * as linux from "node:fs/promises";
import { tmpdir } from "node:os";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { times } from "../support/data.ts";
import { useServer } from "../support/use-server.ts";
import type { Fs } from "./linux/trees.ts";
import { Trial } from "./linux/trial.ts";

const DEFAULT_SEEDS = "1-20";

function seedsOf(range: string): number[] {
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
  const count = Number(last) - Number(first) + 1;
  if (!(count > 0)) throw new Error(`LINUX_SEEDS must be like 17 or 100-400, not ${range}`);
  return times(count, (index) => Number(first) + index);
}

if (process.platform === "linux") compareWithLinux();
else test("durafs does as Linux does", ({ skip }) => skip("there is no Linux to compare with"));

function compareWithLinux() {
  const server = useServer();

  beforeAll(() => {
    const umask = process.umask(0o022);
    return () => void process.umask(umask);
  });

  describe.each([1, 8])("durafs on %i shards does as Linux does", (shards) => {
    let volume: string;

    beforeAll(async () => {
      volume = await server.createVolume(shards);
    });

    afterAll(async () => {
      expect(await server.fsck(volume, { deep: true })).toEqual([]);
    }, 600_000);

    test.each(seedsOf(process.env.LINUX_SEEDS || DEFAULT_SEEDS))("seed %i", async (seed) => {
      const scratch = await linux.realpath(await linux.mkdtemp(`${tmpdir()}/durafs-linux-`));
      const fs = server.connect({ volume });
      try {
        // Without a set-group-ID bit for the directories below it to inherit.
        await linux.chmod(scratch, 0o700);
        // The same path on both sides, so that absolute symlinks are the same too.
        const root = `${scratch}/root`;
        await linux.mkdir(root);
        await fs.mkdir(root, { recursive: true });
        await new Trial(fs as unknown as Fs, root).run(seed);
      } finally {
        await fs.close();
        await linux.rm(scratch, { recursive: true });
      }
    });
  });
}
