import { once } from "node:events";
import WebSocket from "ws";

/** The Worker's isolate, over the DevTools protocol. */
export async function inspect(port: number) {
  const targets = await (await fetch(`http://127.0.0.1:${port}/json`)).json();
  const { webSocketDebuggerUrl } = targets.find(({ id }) => id.endsWith("durafs"));
  const socket = new WebSocket(webSocketDebuggerUrl, { origin: "http://127.0.0.1" });
  await once(socket, "open");
  const waiting = new Map();
  socket.on("message", (text) => {
    const { id, result } = JSON.parse(String(text));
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

/** What survives a full collection: the heap, and the array buffers that hang on it. */
export async function isolateBytes(port: number): Promise<number> {
  const { post, close } = await inspect(port);
  // A snapshot collects. The two go out together, so that little garbage is made between them.
  const [, { usedSize, embedderHeapUsedSize, backingStorageSize }] = await Promise.all([
    post("HeapProfiler.takeHeapSnapshot"),
    post("Runtime.getHeapUsage"),
  ]);
  close();
  return usedSize + embedderHeapUsedSize + backingStorageSize;
}
