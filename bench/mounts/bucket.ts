import assert from "node:assert/strict";
import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { pipeline } from "node:stream";
import { startServerProcess } from "../../test/support/server-process.ts";

const KEYS_PER_REQUEST = 1000;

export type Bucket = Awaited<ReturnType<typeof startBucket>>;

/** An S3 server in a process of its own, behind a proxy that counts what it sends. */
export async function startBucket() {
  const server = await startServerProcess({
    main: "bench/mounts/filling-worker.ts",
    buckets: ["FILES"],
  });
  let servedBytes = 0;
  const proxy = createServer({ noDelay: true }, (client) => {
    const port = Number(new URL(server.url).port);
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    pipeline(client, upstream, client, () => {});
    upstream.on("data", (data) => {
      servedBytes += data.length;
    });
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  const endpoint = `http://127.0.0.1:${(proxy.address() as AddressInfo).port}/cdn-cgi/local/r2/s3`;

  return {
    source: (prefix = "") => ({
      ...{ type: "s3", endpoint, bucket: "files", prefix },
      ...{ region: "auto", credentials: "S3_LOGIN" },
    }),
    /** Headers included. */
    servedBytes: () => servedBytes,
    async put(key: string, body: Uint8Array) {
      assert((await fetch(`${server.url}/${key}`, { method: "PUT", body })).ok);
    },
    /** Each object holds its own key. */
    async fill(keys: string[]) {
      for (let at = 0; at < keys.length; at += KEYS_PER_REQUEST) {
        await server.json("POST", "/", keys.slice(at, at + KEYS_PER_REQUEST));
      }
    },
    async stop() {
      proxy.close();
      await server.kill();
    },
  };
}
