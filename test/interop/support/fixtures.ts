import { execFile } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { inject, onTestFinished } from "vitest";
import { connect } from "../../../client-sdk/node.ts";
import { adminOf, SECRET } from "../../support/admin.ts";

/** The Node that runs npm is the user's own, and may be older than the one that runs the tests. */
export const USERS_NODE = process.env.npm_node_execpath ?? process.execPath;

/** A volume on the server that `npm start` runs. */
export async function newVolume(shards = 8) {
  const url = inject("serverUrl");
  const admin = adminOf(url);
  const options = { url, token: SECRET, volume: await admin.createVolume(shards) };
  return {
    options,
    davUrl: `${url}/dav/${options.volume}/`,
    fsck: () => admin.fsck(options.volume),
    connect() {
      const fs = connect(options);
      onTestFinished(() => fs.close());
      return fs;
    },
  };
}

export async function scratchDirectory(): Promise<string> {
  const directory = await mkdtemp(join(tmpdir(), "durafs-scratch-"));
  onTestFinished(() => rm(directory, { recursive: true, force: true }));
  return directory;
}

/** What a program prints. If it fails, that is in the error. */
export async function run(cwd: string, program: string, ...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(program, args, { cwd }).catch((error) => {
    throw new Error(`${error.message}${error.stdout ?? ""}`);
  });
  return stdout.trim();
}

/** `npm run test:interop -- --mode full`. The largest inputs take three minutes more. */
export const IS_FULL_SIZE = import.meta.env.MODE === "full";
