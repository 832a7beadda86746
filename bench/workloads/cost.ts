import { BODIES } from "../bodies.ts";
import { check } from "../checks.ts";
import {
  CALLERS,
  checkedStat,
  DIRECTORIES,
  FILE_BYTES,
  FILE_NAMES,
  FILES,
  makeFiles,
} from "../file-set.ts";
import { type Caller, timed } from "../measure.ts";
import { type Counts, dollarsFor, PER_GB_MONTH, type Reading } from "../metering/prices.ts";
import { present } from "../present.ts";
import { METERED } from "../targets/index.ts";
import type { Row, Subject, Workload } from "../types.ts";
import { mixCallers } from "./spotify.ts";

/** Several times the creates that a shard counts at once. */
const CALLS = 4000;
const MIX_CALLS_EACH = 200;

const fileAt = (index: number) => present(FILES[(index * 37) % FILES.length]);
const newName = (index: number, stem: string) => `${fileAt(index).path}-${stem}${index}`;

async function bill({ fs, url }: Subject): Promise<Row[]> {
  const read = async () => (await (await fetch(`${url}/meter`)).json()) as Reading;
  async function priced(operation: string, calls: number, work: () => Promise<unknown>) {
    await read();
    const { seconds } = await timed(work);
    const reading = Object.entries<number>(await read());
    const each = Object.fromEntries(reading.map(([item, all]) => [item, all / calls])) as Counts;
    return {
      operation,
      requests: (each.objectRequests + each.messages / 20).toFixed(3),
      messages: each.messages.toFixed(3),
      "rows read": each.rowsRead.toFixed(2),
      "rows written": each.rowsWritten.toFixed(2),
      "R2 calls": Number((each.classA + each.classB).toPrecision(3)),
      "awake µs": Math.round((1e6 * seconds) / calls),
      dollars: dollarsFor(each, seconds / calls).toPrecision(3),
    };
  }
  const oneByOne = (operation: string, call: (index: number) => Promise<unknown>) =>
    priced(operation, CALLS, async () => {
      for (let index = 0; index < CALLS; index++) await call(index);
    });

  await makeFiles(fs);
  await checkedStat(fs, fileAt(0).path);
  const overhead = (await read()).databaseBytes / (FILES.length * FILE_BYTES);
  const rows: Row[] = [
    await oneByOne("stat", (index) => checkedStat(fs, fileAt(index).path)),
    await oneByOne("read", (index) => BODIES.bytes.checkedRead(fs, fileAt(index))),
    await oneByOne("list", async (index) => {
      const names = await fs.readdir(present(DIRECTORIES[index % DIRECTORIES.length]));
      check(names, ({ length }) => length === FILE_NAMES.length);
    }),
    await oneByOne("create", (index) => fs.writeFile(newName(index, "a"), fileAt(index).data)),
    await oneByOne("rename", (index) => fs.rename(newName(index, "a"), newName(index, "b"))),
    await oneByOne("delete", (index) => fs.unlink(newName(index, "b"))),
  ];
  const callers = await mixCallers(fs, BODIES.bytes);
  const callOn = async ({ call }: { call: Caller }) => {
    for (let calls = 0; calls < MIX_CALLS_EACH; calls++) await call();
  };
  rows.push(await priced("mix", CALLERS * MIX_CALLS_EACH, () => Promise.all(callers.map(callOn))));
  rows.push(await oneByOne("mkdir", (index) => fs.mkdir(newName(index, "d"), { recursive: true })));
  const dollars = (overhead * PER_GB_MONTH.database).toPrecision(3);
  return [...rows, { operation: "a GB for a month", dollars }];
}

export const cost: Workload = {
  description:
    "What one call uses, and the price of a million. Only the mix has many callers, and 20 messages count as a request",
  cases: METERED.map((target) => ({ target, run: bill })),
};
