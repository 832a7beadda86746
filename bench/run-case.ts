/** One case, in a process of its own, so that it inherits no heap or peak from the one before. */
import { present } from "./present.ts";
import { TARGETS } from "./targets/index.ts";
import type { Workload } from "./types.ts";
import { WORKLOADS } from "./workloads/index.ts";

const [workload = "", index] = process.argv.slice(2);
const { target, run } = present((WORKLOADS[workload] as Workload).cases[Number(index)]);
const subject = await present(TARGETS[target])();
try {
  const rows = [await run(subject)].flat();
  await subject.check();
  process.send?.(rows.map((row) => ({ target, ...row })));
} finally {
  await subject.stop();
}
// A client may still have a socket open.
process.exit();
