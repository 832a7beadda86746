/** One case, in a process of its own, so that it inherits no heap or peak from the one before. */
import { TARGETS } from "./targets/index.ts";
import { WORKLOADS } from "./workloads/index.ts";

const [workload, index] = process.argv.slice(2);
const { target, run } = WORKLOADS[workload].cases[Number(index)];
const subject = await TARGETS[target]();
try {
  const row = await run(subject);
  await subject.check();
  process.send?.({ target, ...row });
} finally {
  await subject.stop();
}
