import { spawnSync } from "node:child_process";
import { ROOT, WRANGLER, WRANGLER_OFFLINE } from "../project.ts";
import type { Options } from "./options.ts";

const SETTINGS = {
  ...WRANGLER_OFFLINE,
  WRANGLER_NO_SKILLS_UPDATE_PROMPTS: "true",
  // Another level would drop the answers that are read here, or mix other lines into them.
  WRANGLER_LOG: "log",
};

export interface Outcome {
  ok: boolean;
  stdout: string;
  stderr: string;
}

/** Runs one command. One that `isShown` has the terminal, and can ask the user questions. */
export type Wrangler = (
  args: string[],
  how?: { input?: string; isShown?: boolean; variables?: Record<string, string> },
) => Outcome;

export function wranglerFor({ config, env }: Options): Wrangler {
  const scope = [`--config=${config}`, ...(env ? [`--env=${env}`] : [])];
  return (args, { input, isShown, variables } = {}) => {
    const run = spawnSync(process.execPath, [WRANGLER, ...args, ...scope], {
      cwd: ROOT,
      env: { ...process.env, ...SETTINGS, ...variables, DURAFS_SECRET: undefined },
      stdio: isShown ? "inherit" : "pipe",
      encoding: "utf8",
      input,
    });
    if (run.error) throw run.error;
    return { ok: run.status === 0, stdout: run.stdout ?? "", stderr: run.stderr ?? "" };
  };
}

export function requireSuccess({ ok, stderr }: Outcome, purpose: string): void {
  if (!ok) throw new Error(`wrangler could not ${purpose}\n${stderr}`.trim());
}
