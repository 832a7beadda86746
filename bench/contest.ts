/** Targets take turns, so that a machine whose speed drifts treats them all alike. */
import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { fail } from "../scripts/project.ts";
import { median } from "./measure.ts";
import { present } from "./present.ts";
import { PEERS } from "./targets/index.ts";
import type { BodyKind, Order, Row } from "./types.ts";

interface Terms {
  workload: string;
  bodies: BodyKind;
  turns: number;
  profile: boolean;
}

async function enter(target: string, { workload, bodies, profile }: Terms) {
  const args = [workload, target, bodies, ...(profile ? ["--profile"] : [])];
  const child = fork(join(import.meta.dirname, "run-entrant.ts"), args);
  const closed = once(child, "close").then(([code]: unknown[]) => {
    if (code !== 0) fail(`the ${workload} benchmark failed on ${target}`);
  });
  await once(child, "message");
  return {
    target,
    turns: [] as Row[],
    async obey(order: Order): Promise<Row> {
      child.send(order);
      return (await once(child, "message"))[0];
    },
    finish() {
      child.send("check" satisfies Order);
      return closed;
    },
  };
}

/** Gives each target's median turn, with the range of its turns and its ratios to the others. */
export async function runContest(targets: string[], terms: Terms): Promise<Row[]> {
  const entrants = await Promise.all(targets.map((target) => enter(target, terms)));
  for (const { obey } of entrants) await obey("warm up");
  for (let turn = 0; turn < terms.turns; turn++) {
    for (const { obey, turns } of entrants) turns.push(await obey("turn"));
  }
  if (terms.profile) for (const { obey } of entrants) await obey("profile");
  await Promise.all(entrants.map(({ finish }) => finish()));

  const rows = entrants.map(({ target, turns }): Row => {
    const rates = turns.map(rateOf);
    const middle = present(turns[rates.indexOf(median(rates))]);
    return { target, ...middle, slowest: Math.min(...rates), fastest: Math.max(...rates) };
  });
  return rows.map((row) => ({ ...row, ...ratiosOf(row, rows) }));
}

const rateOf = (row: Row) => Number(row["op/s"]);

/** A ratio is left out unless all that it compares with took part. */
function ratiosOf(row: Row, rows: Row[]): Row {
  const target = String(row.target);
  const toBestOf = (names: string[]) => {
    const others = rows.filter((other) => names.includes(String(other.target)));
    if (!target.includes("shard") || others.length < names.length) return "";
    return (rateOf(row) / Math.max(...others.map(rateOf))).toFixed(2);
  };
  return {
    "to best peer": toBestOf(PEERS.map((name) => `${name}, frames`)),
    "to empty": toBestOf(["empty, frames"]),
    "to 1 shard": target.includes("8 shards")
      ? toBestOf([target.replace("8 shards", "1 shard")])
      : "",
  };
}
