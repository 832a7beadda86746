import { expect, test, vi } from "vitest";
import { contract } from "../contract/index.ts";
import { useServer } from "../support/use-server.ts";

const server = useServer();

contract(
  "coherent cache",
  () => ({
    ...server,
    connect: (volume) => server.connect({ volume, transport: "websocket", cache: "coherent" }),
  }),
  { shardCounts: [8] },
);

test("a loop of cache hits lets the event loop turn, without waiting for its lease to end", async () => {
  await using fs = server.connect({ cache: "coherent", volume: await server.createVolume() });
  await fs.stat("/");
  // A millisecond a look, so that the count of calls says how long the timer was kept waiting.
  let now = performance.now();
  using _ = vi.spyOn(performance, "now").mockImplementation(() => now);
  let calls = 0;
  let hasTurned = false;
  setTimeout(() => (hasTurned = true));
  for (; !hasTurned; now++, calls++) await fs.stat("/");
  expect(calls).toBeLessThan(500);
});
