import { spawn } from "node:child_process";
import { once } from "node:events";
import { ROOT } from "../../../scripts/project.ts";

/** `npm start`, as a user runs it. */
export function npmStart(port: number, persistTo: string, secret: string) {
  const args = ["start", "--silent", "--", "--port", String(port), "--persist-to", persistTo];
  const npm = spawn("npm", args, {
    cwd: ROOT,
    env: { ...process.env, DURAFS_SECRET: secret },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const url = `http://127.0.0.1:${port}`;
  const printed = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    npm[name].setEncoding("utf8").on("data", (text) => {
      printed[name] += text;
    });
  }
  /** Its exit code, once every process that holds its output open has gone. */
  const ended: Promise<number | null> = once(npm, "close").then(([code]) => code);

  return {
    url,
    printed,
    ended,

    ready: () =>
      new Promise<void>((resolve, reject) => {
        const look = () => printed.stdout.includes(url) && resolve();
        npm.stdout.on("data", look);
        look();
        ended.then(() => reject(new Error(`npm start ended:\n${printed.stderr}`)), reject);
      }),

    async stop() {
      npm.kill("SIGTERM");
      await ended;
    },
  };
}
