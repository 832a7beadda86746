import { join } from "node:path";
import { fileURLToPath, URL } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

export const WRANGLER = join(ROOT, "node_modules/wrangler/bin/wrangler.js");

/** Each of these would use the network. The banner looks for a newer release. */
export const WRANGLER_OFFLINE = {
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_HIDE_BANNER: "true",
};

/** For what the user can put right: one line, and no stack trace. */
export function fail(message: string): never {
  console.error(`durafs: ${message}`);
  process.exit(1);
}
