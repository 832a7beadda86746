import { spawn } from "node:child_process";
import { ROOT, WRANGLER, WRANGLER_OFFLINE } from "../project.ts";

const PARENT_POLL_MS = 100;

/** The user's own environment overrides these. */
const SETTINGS = {
  ...WRANGLER_OFFLINE,
  // These would record every request, and show the stored data to callers who have no token.
  X_LOCAL_OBSERVABILITY: "false",
  X_LOCAL_EXPLORER: "false",
  WRANGLER_LOG: "warn",
};

/** What `wrangler dev` sends to its parent process. */
interface Message {
  event?: string;
  ip?: string;
  port?: number;
}

/** Runs `wrangler dev` for as long as this process lives, and gives its URL once it listens. */
export function runWrangler(args: string[]): Promise<string> {
  const wrangler = spawn(process.execPath, [WRANGLER, "dev", ...args], {
    cwd: ROOT,
    // Without the last, wrangler ignores `--env-file`.
    env: { ...SETTINGS, ...process.env, CLOUDFLARE_LOAD_DEV_VARS_FROM_DOT_ENV: "true" },
    stdio: ["ignore", "inherit", "inherit", "ipc"],
  });
  let isStopping = false;
  wrangler.once("exit", (code) => process.exit(isStopping ? 0 : (code ?? 1)));
  process.once("exit", () => wrangler.kill());
  whenToldToStop(() => {
    if (!isStopping) wrangler.kill();
    isStopping = true;
  });

  return new Promise((resolve) => {
    wrangler.on("message", (message) => {
      const { event, ip, port }: Message =
        typeof message === "string" ? JSON.parse(message) : message;
      if (event === "DEV_SERVER_READY") resolve(`http://${ip}:${port}`);
    });
  });
}

function whenToldToStop(stop: () => void): void {
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, stop);
  // npm hands a signal to the shell that it runs scripts in, and dash dies without passing it on.
  const parent = process.ppid;
  setInterval(() => process.ppid !== parent && stop(), PARENT_POLL_MS).unref();
}
