import { expect, test } from "vitest";
import { SECRET } from "../support/admin.ts";
import { newVolume, run, scratchDirectory } from "./support/fixtures.ts";

/**
 * litmus sends `DELETE /frag/#ment`, and wants it refused. workerd drops the fragment before any
 * Worker runs, so what arrives is the very request that litmus next wants to succeed.
 */
const FRAGMENT_WARNING =
  "WARNING: DELETE removed collection resource with Request-URI including fragment; unsafe";

test.each([1, 8])("litmus passes all 104 tests on %i shards", async (shards) => {
  const { davUrl, fsck } = await newVolume(shards);
  const output = await run(await scratchDirectory(), "litmus", davUrl, "anyone", SECRET);
  const summaries = [...output.matchAll(/of (\d+) tests run: \1 passed, 0 failed/g)];
  expect(summaries.map(([, count]) => Number(count))).toEqual([16, 13, 30, 41, 4]);
  const complaints = output.match(/(WARNING|SKIPPED).*/g) ?? [];
  expect(complaints.filter((line) => line !== FRAGMENT_WARNING)).toEqual([]);
  expect(await fsck()).toEqual([]);
});
