/** `npm run bench -- [workload...] [--only REGEXP] [--profile] [--chart FILE]`. It prints Markdown. */

import { fork } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { fail } from "../scripts/project.ts";
import { chartOf } from "./chart.ts";
import { present } from "./present.ts";
import type { Row } from "./types.ts";
import { WORKLOADS } from "./workloads/index.ts";

const { values: options, positionals } = parseArgs({
  options: { only: { type: "string" }, profile: { type: "boolean" }, chart: { type: "string" } },
  allowPositionals: true,
});

async function runCase(workload: string, index: number): Promise<Row[]> {
  const args = [workload, String(index), ...(options.profile ? ["--profile"] : [])];
  const child = fork(join(import.meta.dirname, "run-case.ts"), args);
  let rows: Row[] | undefined;
  child.once("message", (message: Row[]) => {
    rows = message;
  });
  const [code]: unknown[] = await once(child, "close");
  return code === 0 && rows ? rows : fail(`the ${workload} benchmark failed`);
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
const names = positionals.length > 0 ? positionals : known;
for (const name of names) {
  if (!known.includes(name)) fail(`no workload "${name}"; there are ${known.join(", ")}`);
}

console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`);
const results = new Map<string, Row[]>();
for (const name of names) {
  const { description, cases } = present(WORKLOADS[name]);
  const rows: Row[] = [];
  console.log(`\n## ${name}\n\n${description}\n`);
  for (const [index, { target }] of cases.entries()) {
    if (options.only && !target.match(options.only)) continue;
    for (const row of await runCase(name, index)) {
      const headings = Object.keys(rows[0] ?? row);
      if (rows.push(row) === 1) {
        results.set(name, rows);
        printLine(headings, (heading) => heading);
        printLine(headings, (_, column) => (column === 0 ? "---" : "--:"));
      }
      printLine(headings, (heading) => row[heading] ?? "");
    }
  }
}
if (options.chart) writeFileSync(options.chart, chartOf(results));
