/** `npm run soak -- --from N --seeds K [--trace] [--jobs J] [--mutant NAME]` */
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { fail } from "../../scripts/project.ts";
import { MUTANTS } from "./mutants.ts";

const MAX_FAILURES = 5;

function readOptions() {
  try {
    const { values } = parseArgs({
      options: {
        from: { type: "string", default: "1" },
        seeds: { type: "string", default: "1000" },
        jobs: { type: "string", default: String(availableParallelism()) },
        trace: { type: "boolean", default: false },
        mutant: { type: "string", default: "" },
      },
    });
    return values;
  } catch (error) {
    return fail(error.message);
  }
}

const { mutant, trace, ...options } = readOptions();
const [from, seeds, jobs] = (["from", "seeds", "jobs"] as const).map((name) => {
  const least = name === "from" ? 0 : 1;
  const isValid = /^\d{1,9}$/.test(options[name]) && Number(options[name]) >= least;
  return isValid ? Number(options[name]) : fail(`--${name} must be a whole number from ${least}`);
});
if (mutant && !Object.hasOwn(MUTANTS, mutant)) {
  fail(`--mutant must be one of ${Object.keys(MUTANTS).join(", ")}`);
}

const totals: Record<string, number> = {};
let [next, passed, failed] = [from, 0, 0];

async function work(): Promise<void> {
  const runner = fork(join(import.meta.dirname, "runner.ts"), [mutant, trace ? "trace" : ""], {
    // A seed makes much garbage that dies young.
    execArgv: ["--max-semi-space-size=64"],
  });
  const died = once(runner, "exit").then(([code]) => [{ error: `the runner exited with ${code}` }]);
  while (next < from + seeds && failed < (mutant ? 1 : MAX_FAILURES) && runner.connected) {
    const seed = next++;
    runner.send(seed);
    const [{ error, counts }] = await Promise.race([once(runner, "message"), died]);
    for (const name in counts) totals[name] = (totals[name] ?? 0) + counts[name];
    if (!error) passed++;
    // A broken rule upsets many checks. The search goes on until the one that is meant for it fails.
    if (!error || (mutant && seeds > 1 && !MUTANTS[mutant].symptom.test(error))) continue;
    failed++;
    const replay = `npm run soak -- --from ${seed} --seeds 1 --trace${mutant && ` --mutant ${mutant}`}`;
    console.log(`Seed ${seed} failed: ${error}\nReplay it with: ${replay}\n`);
  }
  if (runner.connected) runner.disconnect();
}

await Promise.all(Array.from({ length: trace ? 1 : Math.min(jobs, seeds) }, work));
const counts = Object.entries(totals).map(([name, count]) => `${name} ${count}`);
console.log(`${passed} of ${seeds} seeds passed, and ${failed} failed.\n${counts.join(", ")}`);
process.exitCode = passed === seeds ? 0 : 1;
