import { dirname, join } from "node:path";
import { unstable_readConfig } from "wrangler";
import type { Options } from "./options.ts";

/** What a wrangler config deploys. */
export interface Target {
  worker: string;
  bucket: string;
  jurisdiction: string | undefined;
  /** Where a generated secret is kept, since Cloudflare never shows it again. */
  secretFile: string;
}

export function readTarget({ config, env }: Options): Target {
  const { name, r2_buckets, vars } = unstable_readConfig(
    { config, ...(env !== undefined && { env }) },
    { hideWarnings: true },
  );
  const where = env ? `the environment "${env}" of ${config}` : config;
  const bucket = r2_buckets.find(({ binding }) => binding === "DURAFS_BUCKET");
  if (!name) throw new Error(`${where} gives the Worker no name`);
  if (!bucket?.bucket_name) throw new Error(`${where} names no bucket for DURAFS_BUCKET`);
  if ("DURAFS_SECRET" in vars) {
    throw new Error(
      `${where} has DURAFS_SECRET in plain text; move it to your shell's environment`,
    );
  }
  return {
    worker: name,
    bucket: bucket.bucket_name,
    jurisdiction: bucket.jurisdiction,
    secretFile: join(dirname(config), `${name}.secret`),
  };
}
