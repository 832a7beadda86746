import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type ConnectOptions, connect } from "../../client-sdk/node.ts";
import { adminOf, SECRET } from "./admin.ts";
import { untilPortCloses } from "./ports.ts";
import type { ServerOptions } from "./server-options.ts";

/** A module's `startServer` in a process group of its own, to be killed or measured by itself. */
export async function startServerProcess(options: ServerOptions = {}, module = "./server.ts") {
  // A Miniflare that is killed leaves its temporary files behind.
  const scratch = await mkdtemp(join(tmpdir(), "durafs-server-"));
  const child = fork(import.meta.filename, [JSON.stringify(options), module], {
    detached: true,
    execArgv: [],
    env: { ...process.env, TMPDIR: scratch },
  });
  const exited = once(child, "exit");
  const url = await new Promise<string>((resolve, reject) => {
    child.once("message", resolve);
    exited.then(([code]) => reject(new Error(`the server exited with ${code}`)), reject);
  });
  const pid = child.pid as number;

  return {
    url,
    pid,
    ...adminOf(url),
    connect: (more: Partial<ConnectOptions> = {}) => connect({ url, token: SECRET, ...more }),

    /** `kill -9` of Miniflare and workerd together. */
    async kill() {
      if (child.exitCode === null && child.signalCode === null) process.kill(-pid, "SIGKILL");
      await exited;
      await untilPortCloses(Number(new URL(url).port));
      await rm(scratch, { recursive: true, force: true });
    },
  };
}

if (process.argv[1] === import.meta.filename) {
  // Ctrl-C does not reach another group, so this is what ends it when its parent has gone.
  process.once("disconnect", () => process.exit());
  const [options = "", module = ""] = process.argv.slice(2);
  const { startServer } = await import(module);
  const { url } = await startServer(JSON.parse(options));
  process.send?.(url);
}
