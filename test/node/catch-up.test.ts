import { expect, test } from "vitest";
import { CatchUp } from "../../durable-objects/shard/scaling/catch-up.ts";
import { times } from "../support/data.ts";

/** The round in which a split that is this far behind gives up, or -1. */
function givesUpAt(behind: number[]) {
  const catchUp = new CatchUp();
  return behind.findIndex((changes) => {
    catchUp.note(changes);
    return catchUp.isOutrun;
  });
}

test("one burst is caught up with, however many batches that takes", () => {
  expect(givesUpAt([1000, ...times(40, (round) => 330_000 - 8000 * round)])).toBe(-1);
});

test("changes that keep level with the copying, or gain on it by turns, end the wait", () => {
  expect(givesUpAt(times(40, () => 2000))).toBe(8);
  expect(givesUpAt(times(40, (round) => (round % 2 ? 9000 : 2000)))).toBe(15);
});
