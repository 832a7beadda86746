/** The simulation's workload and checker, on the real runtime. */
import { expect, onTestFinished, test } from "vitest";
import { MINUTE } from "../../protocol/model/limits.ts";
import { History } from "../consistency/history.ts";
import { Caller, drawMix } from "../consistency/workload.ts";
import { seeded, times } from "../support/data.ts";
import { startServer } from "../support/server.ts";

const CALLS = 400;
const CALLERS = 6;
/** Faults go by the count of calls, so a slow machine gets as many as a quick one. */
const CALLS_PER_FAULT = 25;

test.each([1, 8])("on %i shards, with objects aborted and evicted", async (shards) => {
  const server = await startServer({ main: "test/support/breakable-worker.ts" });
  onTestFinished(server.stop);
  const volume = await server.createVolume(shards);
  const random = seeded(shards);
  const mix = { ...drawMix(random), rereadShare: 0.3, largeShare: 0.15, hugeShare: 0 };
  mix.transactionShare = 0.15;
  const history = new History();
  const clients = [{ cache: "coherent" }, { transport: "websocket" }, { transport: "http" }].map(
    (options) => server.connect({ volume, ...options, retryMs: 5 * MINUTE }),
  );

  const struck = { aborts: 0, evictions: 0 };
  async function strike() {
    const { className, binding, name } = random.pick(await server.json("GET", "/test/objects"));
    if (random.chance(0.5)) {
      if (await server.json("POST", "/test/abort", { binding, name })) struck.aborts++;
    } else {
      const options = { name, webSockets: random.pick(["hibernate", "close"]) };
      // It refuses an object that is not running.
      await server.miniflare.unsafeEvictDurableObject("durafs", className, options).then(
        () => struck.evictions++,
        () => {},
      );
    }
  }

  let ended = 0;
  await Promise.all(
    times(CALLERS, async (index) => {
      const caller = new Caller(history, clients[index % clients.length], random, mix);
      while (history.calls.length < CALLS) {
        expect(await caller.next()).not.toBe("ETIMEDOUT");
        if (++ended % CALLS_PER_FAULT === 0) await strike();
      }
    }),
  );

  await history.readEverything(server.connect({ volume }));
  history.assertLinearizable();
  expect(Math.min(struck.aborts, struck.evictions)).toBeGreaterThan(0);
  expect(await server.fsck(volume, { deep: true })).toEqual([]);
});
