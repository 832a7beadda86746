import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ByteBudget, NoMemory } from "../../durable-objects/blobs/byte-budget.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { KiB, MiB, times } from "../support/data.ts";

let budget: ByteBudget;
const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);
const fill = () => times(10, () => budget.tryReserve(4 * MiB));

/** What has come of a reservation so far. */
function ask(bytes: number) {
  const asked = { outcome: "waiting" };
  budget.reserve(bytes).then(
    () => Object.assign(asked, { outcome: "granted" }),
    (error) => Object.assign(asked, { outcome: error }),
  );
  return asked;
}

beforeEach(() => {
  vi.useFakeTimers();
  budget = new ByteBudget(systemRuntime);
});
afterEach(() => void vi.useRealTimers());

test("waiters are served in turn, and the rest are refused", async () => {
  const [first, second] = fill();
  const waiters = [ask(8 * MiB), ask(2 * MiB)];
  first.release();
  await pass(SECOND);
  expect(budget.tryReserve(2 * MiB)).toBeUndefined();
  expect(waiters.map(({ outcome }) => outcome)).toEqual(["waiting", "waiting"]);
  second.release();
  await pass(10 * SECOND);
  expect(waiters.map(({ outcome }) => outcome)).toEqual(["granted", expect.any(NoMemory)]);
});

test("large holders leave room for small ones, and small ones for large", () => {
  fill();
  expect(times(9, () => budget.tryReserve(MiB)).filter(Boolean)).toHaveLength(8);
  expect(budget.tryReserve(64 * KiB)).toBeDefined();
  budget.reset();
  expect(times(40, () => budget.tryReserve(MiB)).filter(Boolean)).toHaveLength(32);
  expect(budget.tryReserve(16 * MiB)).toBeDefined();
  expect(() => budget.claim(2 * MiB)).toThrow(NoMemory);
});

test("caches go first, then buffers, then the stalled, and only as many as are needed", async () => {
  const given = [];
  const [stalled, buffer, cache, moving] = fill();
  const giveUp = (name, reservation) => () => {
    given.push(name);
    reservation.release();
  };
  stalled.offer("stalled", giveUp("stalled", stalled));
  buffer.offer("buffer", giveUp("buffer", buffer));
  cache.cache(giveUp("cache", cache));
  setInterval(() => moving.offer("stalled", giveUp("moving", moving)), SECOND);
  await pass(20 * SECOND);
  const steps = [];
  while (steps.length < 4) {
    const waiter = ask(4 * MiB);
    await pass(SECOND);
    steps.push(`${given.splice(0)} ${waiter.outcome}`);
  }
  expect(steps).toEqual(["cache granted", "buffer granted", "stalled granted", " waiting"]);
});

test("nobody is cut off for one who can do without", async () => {
  const cutOff = vi.fn();
  for (const reservation of fill()) reservation.offer("stalled", cutOff);
  await pass(20 * SECOND);
  expect(budget.tryReserve(4 * MiB)).toBeUndefined();
  await pass(SECOND);
  expect(cutOff).not.toHaveBeenCalled();
});

test("the room and the turn of a cancelled request lapse", async () => {
  fill();
  ask(4 * MiB);
  vi.clearAllTimers();
  const waiter = ask(40 * MiB);
  await pass(9 * SECOND);
  expect([waiter.outcome, budget.heldBytes]).toEqual(["granted", 40 * MiB]);
});

test("clients that hold all they may leave room for the server's own work, within bounds", async () => {
  const held = [
    budget.tryReserve(40 * MiB),
    ...[1, 2, 3, 4, 5, 6, 7, 8].map(() => budget.tryReserve(MiB)),
  ];
  const nested = () => budget.run(MiB, async () => {}, 0).catch((error) => error.message);
  expect(await budget.run(16 * MiB, nested, 0)).toMatch(/no memory/);
  for (const reservation of held) reservation.release();
});

test("work that fails gives its room back, and an idle budget has no timer", async () => {
  const work = budget.run(100 * MiB, () => Promise.reject(new Error("it failed")));
  await expect(work).rejects.toThrow("it failed");
  expect(budget.heldBytes).toBe(0);
  budget.tryReserve(4 * MiB).cache(() => {});
  expect(vi.getTimerCount()).toBe(0);
});
