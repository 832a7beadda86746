import { spawn } from "node:child_process";
import { once } from "node:events";
import * as disk from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer, text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { ROOT } from "../../../scripts/project.ts";
import { SECRET } from "../../support/admin.ts";

export const MAIN = join(ROOT, "client-sdk/cli/main.ts");

/** An empty folder and an empty volume, and the command set up for them. */
export async function newUser(server, shards = 1) {
  const home = await disk.realpath(await disk.mkdtemp(join(tmpdir(), "durafs-cli-")));
  const cwd = join(home, "work");
  await disk.mkdir(cwd);
  const volume = await server.createVolume(shards);
  const fs = server.connect({ volume });
  onTestFinished(() => Promise.all([fs.close(), disk.rm(home, { recursive: true })]));
  const env = {
    NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE,
    HOME: home,
    DURAFS_URL: server.url,
    DURAFS_TOKEN: SECRET,
    DURAFS_VOLUME: volume,
  };

  function start(args: string | string[], input?) {
    const words = typeof args === "string" ? args.split(" ") : args;
    const child = spawn(process.execPath, [MAIN, ...words], { cwd, env });
    if (input !== null) child.stdin.end(input);
    return child;
  }

  async function run(args, input?) {
    const child = start(args, input);
    const [bytes, stderr, [status]] = await Promise.all([
      buffer(child.stdout),
      text(child.stderr),
      once(child, "close"),
    ]);
    return { bytes, stdout: bytes.toString(), stderr, status };
  }

  /** It has to succeed, and in silence. Gives the lines that it printed. */
  async function ok(args, input?) {
    const { stdout, stderr, status } = await run(args, input);
    expect({ stderr, status }).toEqual({ stderr: "", status: 0 });
    return stdout.split("\n").slice(0, -1);
  }

  return {
    ...{ home, cwd, volume, fs, env, start, run, ok },
    json: async (args: string) => JSON.parse((await ok(`${args} --json`)).join("\n")),
    at: (path: string) => join(cwd, path),
    async fails(args, status: number, complaint: RegExp) {
      expect(await run(args)).toMatchObject({ status, stderr: expect.stringMatching(complaint) });
    },
  };
}
