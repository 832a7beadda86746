import { once } from "node:events";
import WebSocket from "ws";

type Target = { id: string; webSocketDebuggerUrl: string };

/** The Worker's isolate, over the DevTools protocol. */
export async function inspect(port: number, onEvent?: (method: string, params: unknown) => void) {
  const targets = (await (await fetch(`http://127.0.0.1:${port}/json`)).json()) as Target[];
  const target = targets.find(({ id }) => id.endsWith("durafs"));
  if (!target) throw new Error("the inspector does not list the Worker");
  const socket = new WebSocket(target.webSocketDebuggerUrl, { origin: "http://127.0.0.1" });
  await once(socket, "open");
  const waiting = new Map();
  socket.on("message", (text) => {
    const { id, result, method, params } = JSON.parse(String(text));
    if (method) onEvent?.(method, params);
    waiting.get(id)?.(result);
  });
  return {
    post: (method: string, params?: object) =>
      new Promise((resolve) => {
        waiting.set(waiting.size + 1, resolve);
        socket.send(JSON.stringify({ id: waiting.size, method, params }));
      }),
    close: () => socket.terminate(),
  };
}

/**
 * What survives a full collection: the heap, and the array buffers that hang on it. It is added up
 * from a snapshot, since a reading of the heap's size that came after it would count new garbage.
 */
export async function isolateBytes(port: number): Promise<number> {
  const chunks: string[] = [];
  const { post, close } = await inspect(port, (method, params) => {
    if (method === "HeapProfiler.addHeapSnapshotChunk")
      chunks.push((params as { chunk: string }).chunk);
  });
  await post("HeapProfiler.takeHeapSnapshot");
  close();
  const { snapshot, nodes } = JSON.parse(chunks.join(""));
  const fields = snapshot.meta.node_fields;
  let bytes = 0;
  for (let at = fields.indexOf("self_size"); at < nodes.length; at += fields.length)
    bytes += nodes[at];
  return bytes;
}
