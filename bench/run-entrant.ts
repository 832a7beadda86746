/**
 * One target of a contest, in a process of its own, which does what `contest.ts` orders. Its server
 * is stopped between turns, so work that it has put off is paid for in its own next turn.
 */
import { on } from "node:events";
import { BODIES } from "./bodies.ts";
import { present } from "./present.ts";
import { startProfiling } from "./profile.ts";
import { TARGETS } from "./targets/index.ts";
import type { BodyKind, Contest, Order, Row } from "./types.ts";
import { WORKLOADS } from "./workloads/index.ts";

const WARM_UP_MS = 1000;
/** An object may have hibernated while the others had their turns. */
const WAKING_MS = 250;
const TURN_MS = 1500;
const PROFILED_MS = 5000;

const [workload = "", target = "", bodies] = process.argv.slice(2);
const orders = on(process, "message") as AsyncIterable<[Order]>;
const subject = await present(TARGETS[target])();
// A server that is stopped would not notice that this process has gone.
process.once("exit", subject.resume);
for (const event of ["SIGINT", "SIGTERM", "disconnect"]) process.once(event, () => process.exit(1));

try {
  const entrant = await (WORKLOADS[workload] as Contest).enter(
    subject.fs,
    BODIES[bodies as BodyKind],
  );
  const actions: Record<Order, () => Promise<Row | undefined>> = {
    "warm up": () => entrant.run(WARM_UP_MS),
    async turn() {
      await entrant.wake(WAKING_MS);
      return entrant.run(TURN_MS);
    },
    async profile() {
      await entrant.wake(WAKING_MS);
      const report = await startProfiling();
      if (!report) return undefined;
      console.log(`${target}:`);
      const row = await entrant.run(PROFILED_MS);
      await report();
      return row;
    },
    async check() {
      await entrant.check();
      await subject.check();
      return undefined;
    },
  };
  subject.pause();
  process.send?.({});
  for await (const [order] of orders) {
    subject.resume();
    const row = await actions[order]();
    if (order === "check") break;
    subject.pause();
    process.send?.(row ?? {});
  }
} finally {
  process.off("exit", subject.resume);
  await subject.stop();
}
// A client may still have a socket open.
process.exit();
