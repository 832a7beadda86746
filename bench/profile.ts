/** CPU profiles of the Worker's isolate and of the client, over the DevTools protocol. */

import { Session } from "node:inspector/promises";
import { inspect } from "../test/support/inspector.ts";
import { freePort } from "../test/support/ports.ts";
import { present } from "./present.ts";

interface Profile {
  nodes: { id: number; callFrame: { functionName: string; lineNumber: number } }[];
  samples: number[];
  timeDeltas: number[];
}

type Post = (method: string, params?: object) => Promise<unknown>;

const LINES = 25;

let port: number | undefined;

/** For a server to listen on, if the run has `--profile`. */
export async function inspectorPort(): Promise<number | undefined> {
  if (process.argv.includes("--profile")) port = await freePort();
  return port;
}

/** Starts both profilers, if there is an inspector. What it gives prints where the time went. */
export async function startProfiling(): Promise<(() => Promise<void>) | undefined> {
  if (!port) return undefined;
  const inspector = await inspect(port);
  const client = new Session();
  client.connect();
  const sides: Record<string, Post> = {
    worker: inspector.post,
    client: (method, params) => client.post(method, params),
  };
  for (const post of Object.values(sides)) {
    await post("Profiler.enable");
    await post("Profiler.start");
  }
  return async () => {
    for (const [side, post] of Object.entries(sides)) {
      const { profile } = (await post("Profiler.stop")) as { profile: Profile };
      print(side, profile);
    }
    inspector.close();
  };
}

function print(side: string, { nodes, samples, timeDeltas }: Profile): void {
  const names = new Map(
    nodes.map(({ id, callFrame: at }) => [id, `${at.functionName}:${at.lineNumber}`]),
  );
  const micros = new Map<string, number>();
  for (const [index, id] of samples.entries()) {
    const name = present(names.get(id));
    micros.set(name, (micros.get(name) ?? 0) + present(timeDeltas[index]));
  }
  const total = timeDeltas.reduce((sum, delta) => sum + delta, 0);
  const top = [...micros].sort(([, a], [, b]) => b - a).slice(0, LINES);
  const shares = top.map(([name, time]) => `${((100 * time) / total).toFixed(1)}% ${name}`);
  console.log(`${side}, self time over ${(total / 1e6).toFixed(1)} s: ${shares.join(", ")}`);
}
