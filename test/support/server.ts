import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { unstable_getMiniflareWorkerOptions } from "wrangler";
import { type ConnectOptions, connect } from "../../client-sdk/node.ts";
import { adminOf, S3_KEYS, SECRET } from "./admin.ts";
import type { ServerOptions } from "./server-options.ts";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

export { S3_KEYS };

/** The Worker, with the bindings of `wrangler.toml`, on plain Miniflare and a loopback port. */
export async function startServer(options: ServerOptions = {}) {
  const { port = 0, inspectorPort, persistTo, vars, main, buckets = [] } = options;
  const { outputFiles } = await build({
    absWorkingDir: ROOT,
    entryPoints: [main ?? "src/index.ts"],
    bundle: true,
    format: "esm",
    external: ["cloudflare:*"],
    write: false,
  });
  const {
    compatibilityDate,
    compatibilityFlags,
    durableObjects,
    additionalUnboundDurableObjects,
    r2Buckets,
  } = unstable_getMiniflareWorkerOptions(options.config ?? `${ROOT}wrangler.toml`).workerOptions;
  const logs: string[] = [];
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      ...{ compatibilityDate, compatibilityFlags, durableObjects, additionalUnboundDurableObjects },
      r2Buckets: {
        ...r2Buckets,
        ...Object.fromEntries(
          buckets.map((name) => [name, { id: name.toLowerCase(), s3Credentials: S3_KEYS }]),
        ),
      },
      name: "durafs",
      host: "127.0.0.1",
      port,
      inspectorPort,
      cf: false,
      modules: true,
      script: outputFiles[0].text,
      bindings: { DURAFS_SECRET: SECRET, ...vars },
      resourcePersistencePath: persistTo,
      handleStructuredLogs: ({ message }) => logs.push(message),
    }),
  );
  const { origin: url } = await miniflare.ready;
  return {
    url,
    miniflare,
    /** What the Worker and the runtime have printed. */
    logs,
    ...adminOf(url),
    connect: (options: Partial<ConnectOptions> = {}) => connect({ url, token: SECRET, ...options }),
    bucket: (binding = "DURAFS_BUCKET") => miniflare.getR2Bucket(binding),
    s3Endpoint: `${url}/cdn-cgi/local/r2/s3`,
    stop: () => miniflare.dispose(),
  };
}

export type Server = Awaited<ReturnType<typeof startServer>>;
