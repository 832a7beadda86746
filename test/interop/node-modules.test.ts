import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT } from "../../scripts/project.ts";
import { IS_FULL_SIZE, newVolume } from "./support/fixtures.ts";
import { copyTree, describeTree, inVolume, onDisk } from "./support/trees.ts";

/** vitest and wrangler write to these while the test runs. */
const CACHES = /^\/\.(cache|mf|vite|vite-temp)$/;
const ALL_BUT_A_SAMPLE = /^\/(?!\.bin|v|h)/;

test("this project's node_modules comes back with the same bytes, modes and symlinks", async () => {
  const volume = await newVolume();
  const original = onDisk(join(ROOT, "node_modules"), IS_FULL_SIZE ? CACHES : ALL_BUT_A_SAMPLE);
  await copyTree(original, inVolume(volume.connect(), "/node_modules"));

  const [expected, actual] = await Promise.all([
    describeTree(original),
    describeTree(inVolume(volume.connect(), "/node_modules")),
  ]);
  expect(expected).toContain("/.bin/vitest -> ../vitest/vitest.mjs");
  // A diff of two lists this long would be of no use.
  expect([...new Set(actual).symmetricDifference(new Set(expected))].sort()).toEqual([]);
  expect(actual.length).toBe(expected.length);
  expect(await volume.fsck()).toEqual([]);
});
