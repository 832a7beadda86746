import { onTestFinished } from "vitest";
import type { ConnectOptions } from "../../client-sdk/node.ts";
import { decodeFrame } from "../../protocol/wire/frame.ts";
import type { Server } from "./server.ts";

type Send = () => Promise<Response>;

/** A client over fetch that notes its object calls and chunk fetches, and lets a test step in. */
export function watchedClient(server: Server, options: Partial<ConnectOptions>) {
  const watch = {
    calls: [] as string[],
    gets: [] as AbortSignal[],
    onGet: (send: Send) => send(),
    onFrame: (send: Send) => send(),
    /** The object calls that were made since the last time. */
    takeCalls: () => watch.calls.splice(0),
  };
  const fs = server.connect({
    ...options,
    fetch(url, init) {
      const send = () => fetch(url, init);
      if (init.method === "PUT") return send();
      if (url.includes("/chunks/")) {
        watch.gets.push(init.signal);
        return watch.onGet(send);
      }
      watch.calls.push(...decodeFrame(init.body).map(({ body }) => body.op));
      return watch.onFrame(send);
    },
  });
  onTestFinished(() => fs.close().catch(() => {}));
  return { fs, watch };
}
