import type { Command } from "commander";
import { hasCode, messageOf } from "../../protocol/model/errors.ts";
import { DEFAULT_VOLUME } from "../../protocol/wire/endpoints.ts";
import type { Admin } from "../api/admin.ts";
import { connectAdmin } from "../api/connect-admin.ts";
import type { Identity } from "../api/types.ts";
import { join } from "../fs/directories.ts";
import { FileSystem } from "../fs/file-system.ts";
import { sessionFor } from "../session/connect.ts";
import type { Session } from "../session/session.ts";
import { openNodeSocket } from "../transport/node-socket.ts";
import { Output, UsageError } from "./output.ts";

/** Marks a path as the volume's, where it could also be a local one. */
export const IN_VOLUME = "durafs:";
const LOCAL_URL = "http://127.0.0.1:8787";

/** What every command is handed. */
export interface Context {
  server: { url: string; token: string };
  volume: string;
  identity: Identity;
  /** The admin client for `volume`. */
  api: Admin;
  session: Session;
  fs: FileSystem;
  output: Output;
  /** The path in the volume that an operand means. */
  pathOf(operand: string): string;
}

/** Makes `work` the command's action. It gets the operands in order, and then the options. */
export function action<Inputs extends unknown[]>(
  work: (context: Context, ...inputs: Inputs) => Promise<unknown>,
) {
  return async function (this: Command, ...inputs: Inputs): Promise<void> {
    const context = await signIn(this.optsWithGlobals());
    await work(context, ...inputs).finally(() => context.fs.close());
  };
}

async function signIn(flags: { url?: string; volume?: string; json?: boolean }): Promise<Context> {
  const { DURAFS_URL, DURAFS_TOKEN, DURAFS_SECRET, DURAFS_VOLUME } = process.env;
  const token = DURAFS_TOKEN ?? DURAFS_SECRET;
  if (!token) throw new UsageError("set DURAFS_TOKEN to a token, or to the server's secret");
  const server = { url: flags.url ?? (DURAFS_URL || LOCAL_URL), token };
  const admin = usable(() => connectAdmin(server));
  const identity = await admin.whoami().catch((error: unknown) => {
    // Another route has answered, such as WebDAV's.
    if (!hasCode(error, "ENOENT", "ENOTDIR", "ENODEV", "ENOTSUP")) throw error;
    const advice = "give the console's address, without /dav or /v1";
    throw new UsageError(`the URL is not the top of a durafs server: ${advice}`);
  });
  const volume = flags.volume ?? DURAFS_VOLUME ?? identity.volume ?? DEFAULT_VOLUME;
  const session = usable(() => sessionFor(openNodeSocket, { ...server, volume }));

  const pathOf = (operand: string) => {
    const path = nonEmpty(operand.slice(operand.startsWith(IN_VOLUME) ? IN_VOLUME.length : 0));
    return path.startsWith("/") ? path : join(identity.prefix, path);
  };
  const api = admin.forVolume(volume);
  const fs = new FileSystem(session);
  return { server, volume, identity, api, session, fs, output: new Output(flags), pathOf };
}

/** An unset variable in a script must not come to mean the whole folder. */
export function nonEmpty(path: string): string {
  if (path === "") throw new UsageError("a path cannot be empty");
  return path;
}

export function usable<T>(make: () => T): T {
  try {
    return make();
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}
