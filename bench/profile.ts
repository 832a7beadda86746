/** CPU profiles of the Worker's isolate and of the client, over the DevTools protocol. */
import { once } from "node:events";
import { Session } from "node:inspector/promises";
import WebSocket from "ws";
import { freePort } from "../test/support/ports.ts";

interface Profile {
  nodes: { id: number; callFrame: { functionName: string; lineNumber: number } }[];
  samples: number[];
  timeDeltas: number[];
}

type Post = (method: string, params?: object) => Promise<{ profile: Profile }>;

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
  const targets = await (await fetch(`http://127.0.0.1:${port}/json`)).json();
  const { webSocketDebuggerUrl } = targets.find(({ id }) => id.endsWith("durafs"));
  const socket = new WebSocket(webSocketDebuggerUrl, { origin: "http://127.0.0.1" });
  await once(socket, "open");
  const client = new Session();
  client.connect();
  const sides: Record<string, Post> = {
    worker: posterOn(socket),
    client: client.post.bind(client),
  };
  for (const post of Object.values(sides)) {
    await post("Profiler.enable");
    await post("Profiler.start");
  }
  return async () => {
    for (const [side, post] of Object.entries(sides))
      print(side, (await post("Profiler.stop")).profile);
    socket.terminate();
  };
}

function posterOn(socket: WebSocket): Post {
  let lastId = 0;
  return (method, params) =>
    new Promise((resolve) => {
      const id = ++lastId;
      socket.on("message", (text) => {
        const message = JSON.parse(String(text));
        if (message.id === id) resolve(message.result);
      });
      socket.send(JSON.stringify({ id, method, params }));
    });
}

function print(side: string, { nodes, samples, timeDeltas }: Profile): void {
  const names = new Map(
    nodes.map(({ id, callFrame: at }) => [id, `${at.functionName}:${at.lineNumber}`]),
  );
  const micros = new Map<string, number>();
  for (const [index, id] of samples.entries()) {
    micros.set(names.get(id), (micros.get(names.get(id)) ?? 0) + timeDeltas[index]);
  }
  const total = timeDeltas.reduce((sum, delta) => sum + delta, 0);
  const top = [...micros].sort(([, a], [, b]) => b - a).slice(0, LINES);
  const shares = top.map(([name, time]) => `${((100 * time) / total).toFixed(1)}% ${name}`);
  console.log(`${side}, self time over ${(total / 1e6).toFixed(1)} s: ${shares.join(", ")}`);
}
