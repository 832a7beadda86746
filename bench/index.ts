/** `npm run bench -- [workload...]`. It prints Markdown. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { fail } from "../scripts/project.ts";
import type { Row } from "./types.ts";
import { WORKLOADS } from "./workloads/index.ts";

async function runCase(workload: string, index: number): Promise<Row> {
  const child = fork(join(import.meta.dirname, "run-case.ts"), [workload, String(index)]);
  let row: Row | undefined;
  child.once("message", (message: Row) => {
    row = message;
  });
  const [code] = await once(child, "close");
  return code === 0 && row ? row : fail(`the ${workload} benchmark failed`);
}

/** Rows are printed as they come, so the widths go by the headings. */
function printLine(headings: string[], cell: (heading: string, column: number) => unknown): void {
  const cells = headings.map((heading, column) => {
    const text = String(cell(heading, column));
    return column === 0 ? text.padEnd(20) : text.padStart(Math.max(heading.length, 7));
  });
  console.log(`| ${cells.join(" | ")} |`);
}

const known = Object.keys(WORKLOADS);
const names = process.argv.length > 2 ? process.argv.slice(2) : known;
for (const name of names) {
  if (!known.includes(name)) fail(`no workload "${name}"; there are ${known.join(", ")}`);
}

console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`);
for (const name of names) {
  const { description, cases } = WORKLOADS[name];
  console.log(`\n## ${name}\n\n${description}\n`);
  for (const index of cases.keys()) {
    const row = await runCase(name, index);
    const headings = Object.keys(row);
    if (index === 0) {
      printLine(headings, (heading) => heading);
      printLine(headings, (_, column) => (column === 0 ? "---" : "--:"));
    }
    printLine(headings, (heading) => row[heading]);
  }
}
