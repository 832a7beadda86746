import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { unstable_getMiniflareWorkerOptions } from "wrangler";
import type { ServerOptions } from "../../test/support/server-options.ts";
import { present } from "../present.ts";

const HERE = import.meta.dirname;

/** One peer, on the same runtime and compatibility date as durafs. */
export async function startServer({ vars = {}, main = "worker.ts" }: ServerOptions) {
  if (!existsSync(`${HERE}/node_modules/.package-lock.json`)) {
    // Not `npm ci`, which wants the lock file to name every platform's optional binaries.
    const install = "install --no-save --ignore-scripts --no-audit --no-fund --loglevel=error";
    execFileSync("npm", install.split(" "), { cwd: HERE });
  }
  const { outputFiles } = await build({
    absWorkingDir: HERE,
    entryPoints: [main],
    bundle: true,
    format: "esm",
    conditions: ["workerd"],
    external: ["cloudflare:*", "node:*"],
    alias: { buffer: "node:buffer", crypto: "node:crypto" },
    write: false,
  });
  const { workerOptions } = unstable_getMiniflareWorkerOptions(`${HERE}/../../wrangler.toml`);
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      name: "peer",
      compatibilityDate: String(workerOptions.compatibilityDate),
      durableObjects: { PEER_OBJECT: { className: "PeerObject", useSQLite: true } },
      r2Buckets: ["BUCKET"],
      bindings: vars,
      host: "127.0.0.1",
      cf: false,
      modules: true,
      script: present(outputFiles[0]).text,
    }),
  );
  return { url: (await miniflare.ready).origin };
}
