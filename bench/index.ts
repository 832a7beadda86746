/**
 * `npm run bench -- [workload...] [--only REGEXP] [--profile] [--chart FILE]`. It prints Markdown.
 * Where targets take turns, there are also `--turns N`, `--bodies text|bytes` and `--http`.
 */

import { fork } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { fail } from "../scripts/project.ts";
import { BODIES } from "./bodies.ts";
import { chartOf } from "./chart.ts";
import { runContest } from "./contest.ts";
import { present } from "./present.ts";
import { newTable } from "./table.ts";
import { CONTESTANTS } from "./targets/index.ts";
import type { Contest, Row, Workload } from "./types.ts";
import { WORKLOADS } from "./workloads/index.ts";

const { values: options, positionals } = parseArgs({
  options: {
    only: { type: "string" },
    profile: { type: "boolean", default: false },
    chart: { type: "string" },
    turns: { type: "string", default: "5" },
    bodies: { type: "string" },
    http: { type: "boolean", default: false },
  },
  allowPositionals: true,
});

const results = new Map<string, Row[]>();
const isWanted = (target: string) => !options.only || target.match(options.only) !== null;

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

async function printCases(name: string, { description, cases, summary }: Workload) {
  console.log(`\n## ${name}\n\n${description}\n`);
  const [rows, print] = [[] as Row[], newTable()];
  for (const [index, { target }] of cases.entries()) {
    for (const row of isWanted(target) ? await runCase(name, index) : []) {
      rows.push(row);
      results.set(name, rows);
      print(row);
    }
  }
  const conclusion = summary?.(rows);
  if (conclusion) console.log(`\n${conclusion}`);
}

async function printContest(workload: string, contest: Contest) {
  const targets = CONTESTANTS.filter(isWanted).filter((it) => options.http || !it.includes("HTTP"));
  if (targets.length === 0) fail(`no target matches "${options.only}"; those on HTTP need --http`);
  const hasChoice = contest.bodies.length > 1;
  for (const bodies of contest.bodies) {
    if (hasChoice && options.bodies && options.bodies !== bodies) continue;
    const title = hasChoice ? `${workload}, as ${bodies}` : workload;
    console.log(`\n## ${title}\n\n${contest.description}. Turns each: ${options.turns}\n`);
    const terms = { workload, bodies, turns: Number(options.turns), profile: options.profile };
    const rows = await runContest(targets, terms);
    results.set(title, rows);
    rows.forEach(newTable());
  }
}

const known = Object.keys(WORKLOADS);
const names = positionals.length > 0 ? positionals : known;
for (const name of names) {
  if (!known.includes(name)) fail(`no workload "${name}"; there are ${known.join(", ")}`);
}
if (!/^[1-9]\d*$/.test(options.turns)) fail("--turns takes a whole number above 0");
if (options.bodies && !Object.hasOwn(BODIES, options.bodies)) fail("--bodies takes text or bytes");

console.log(`${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`);
for (const name of names) {
  const workload = present(WORKLOADS[name]);
  await ("cases" in workload ? printCases(name, workload) : printContest(name, workload));
}
if (options.chart) writeFileSync(options.chart, chartOf(results));
