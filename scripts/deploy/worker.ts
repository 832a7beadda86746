import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import * as v from "valibot";
import { experimental_readRawConfig } from "wrangler";
import type { Options } from "./options.ts";
import type { Target } from "./target.ts";
import { requireSuccess, type Wrangler, wranglerFor } from "./wrangler.ts";

/** The line of wrangler's output file that tells of the API's "the Free plan takes no limits". */
const limitsRefused = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ type: v.literal("command-failed"), code: v.literal(100328) }),
);

/** Deploys the Worker, without its `[limits]` if the plan refuses them, and tells what it did. */
export function deployWorker(options: Options, { worker }: Target, open = wranglerFor): string {
  const first = deploy(open(options));
  if (!first.areLimitsRefused) {
    requireSuccess(first, "deploy the Worker");
    return `Deployed the Worker "${worker}".`;
  }
  // The copy is beside the original, since the paths in a config are relative to it.
  const config = join(dirname(options.config), `wrangler.free-plan.${process.pid}.json`);
  writeFileSync(config, withoutLimits(options.config), { flag: "wx" });
  try {
    requireSuccess(deploy(open({ ...options, config })), "deploy the Worker");
  } finally {
    rmSync(config);
  }
  return `Deployed the Worker "${worker}" without its [limits], which the Free plan refuses.`;
}

/** wrangler keeps the terminal, so that it can ask questions. Why it failed is read from a file. */
function deploy(wrangler: Wrangler) {
  const directory = mkdtempSync(join(tmpdir(), "durafs-deploy-"));
  const file = process.env.WRANGLER_OUTPUT_FILE_PATH || join(directory, "output.ndjson");
  try {
    const variables = { WRANGLER_OUTPUT_FILE_PATH: file };
    const outcome = wrangler(["deploy"], { isShown: true, variables });
    const lines = existsSync(file) ? readFileSync(file, "utf8").trim().split("\n") : [];
    const areLimitsRefused = !outcome.ok && v.safeParse(limitsRefused, lines.at(-1)).success;
    return { ...outcome, areLimitsRefused };
  } finally {
    rmSync(directory, { recursive: true });
  }
}

function withoutLimits(config: string): string {
  const { rawConfig } = experimental_readRawConfig({ config });
  for (const section of [rawConfig, ...Object.values(rawConfig.env ?? {})]) delete section.limits;
  return JSON.stringify(rawConfig);
}
