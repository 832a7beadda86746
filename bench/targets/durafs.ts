import assert from "node:assert/strict";
import { isolateBytes } from "../../test/support/inspector.ts";
import { freePort } from "../../test/support/ports.ts";
import { startServerProcess } from "../../test/support/server-process.ts";
import { peakRssOfChild } from "../memory.ts";
import { present } from "../present.ts";
import { inspectorPort } from "../profile.ts";
import type { ShardStatus, Target } from "../types.ts";
import { pausing } from "./pausing.ts";

/** On plain Miniflare: the proxy of `wrangler dev` would cost more than the filesystem. */
export function durafs(
  transport: "websocket" | "http",
  settings: object,
  options = {},
  isInspected = false,
): Target {
  return async () => {
    const port = await (isInspected ? freePort() : inspectorPort());
    const server = await startServerProcess({ ...options, inspectorPort: port });
    const volume = "bench";
    await server.json("PUT", `/v1/volumes/${volume}`, settings);
    const fs = server.connect({ volume, transport });
    return {
      fs,
      url: server.url,
      connect: (options) => server.connect({ volume, transport, ...options }),
      async mount(path, terms) {
        const route = `/v1/volumes/${volume}/mounts${path}`;
        await server.json("PUT", route, terms);
        return () => server.json("GET", route);
      },
      shards: async () =>
        (await server.json<{ shards: ShardStatus[] }>("GET", `/v1/volumes/${volume}`)).shards,
      serverPeakRssBytes: () => peakRssOfChild(server.pid, "workerd"),
      isolateBytes: () => isolateBytes(present(port)),
      check: async () => assert.deepEqual(await server.fsck(volume), []),
      ...pausing(server.pid),
      stop: () => server.kill(),
    };
  };
}
