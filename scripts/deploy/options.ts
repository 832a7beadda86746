import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { ROOT } from "../project.ts";

export interface Options {
  isDryRun: boolean;
  config: string;
  env: string | undefined;
}

/** No other is passed on: `--name`, say, would have one Worker deployed and another examined. */
const KNOWN = {
  "dry-run": { type: "boolean" },
  config: { type: "string", short: "c" },
  env: { type: "string", short: "e" },
} as const;

export function readOptions(args: string[]): Options {
  const { values } = parseArgs({ args, options: KNOWN });
  const { INIT_CWD = ".", npm_config_dry_run } = process.env;
  return {
    // Typed without the `--`, the flag goes to npm, which runs the script all the same.
    isDryRun: values["dry-run"] ?? npm_config_dry_run === "true",
    config: values.config ? resolve(INIT_CWD, values.config) : resolve(ROOT, "wrangler.toml"),
    env: values.env ?? process.env.CLOUDFLARE_ENV,
  };
}
