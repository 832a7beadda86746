/** The filesystem that `openVolume` gives. It is the SDK's, in a form that RPC can hand over. */
import type { Dir } from "../../../client-sdk/fs/directories.ts";
import type { FileHandle } from "../../../client-sdk/fs/file-handle.ts";
import { FileSystem, type Transaction } from "../../../client-sdk/fs/file-system.ts";
import type { Mode, PathLike } from "../../../client-sdk/node-api/arguments.ts";
import type { Stats, StatsFs } from "../../../client-sdk/node-api/stats.ts";
import type { ClientSession } from "../../../client-sdk/session/client-session.ts";
import type { Delegating } from "../../../client-sdk/session/from-rpc.ts";
import { type SubOptions, toSubtree } from "../../../client-sdk/session/options.ts";
import type { TransactionOptions } from "../../../client-sdk/transaction/options.ts";
import type { VolumeLink } from "../../volumes/link.ts";
import { delegate } from "./delegation.ts";
import { facadeOf } from "./facade.ts";
import type { Copied } from "./records.ts";

/** The type of a stub keeps only a method's last overload, so these add the usual form as that, with what RPC gives. */
interface UsualForms {
  stat(path: string): Promise<Copied<Stats>>;
  lstat(path: string): Promise<Copied<Stats>>;
  statfs(path: string): Promise<StatsFs>;
  readdir(path: string, options?: { recursive?: boolean }): Promise<string[]>;
  readlink(path: string): Promise<string>;
  realpath(path: string): Promise<string>;
  mkdtemp(prefix: string): Promise<string>;
  open(
    path: string,
    flags?: string | number,
    mode?: Mode,
  ): Promise<FileHandle & Rpc.RpcTargetBranded>;
  opendir(path: string, options?: { recursive?: boolean }): Promise<Dir & Rpc.RpcTargetBranded>;
  sub(path: string, options?: SubOptions): WorkerFileSystem;
}

interface Nesting {
  sub(path: PathLike, options?: SubOptions): WorkerFileSystem;
}

/** A `FileSystem` that a method may return to, or take from, a caller over RPC. */
export type WorkerFileSystem = Nesting &
  FileSystem &
  UsualForms &
  Delegating &
  Rpc.RpcTargetBranded;

export function workerFileSystem(session: ClientSession, link: VolumeLink): WorkerFileSystem {
  const fs = new FileSystem(session);
  const overrides = {
    sub: (path: PathLike, options?: SubOptions) =>
      workerFileSystem(session.sub(toSubtree(path, options)), link),
    transaction: <T>(work: (tx: Transaction) => T | Promise<T>, options?: TransactionOptions) =>
      fs.transaction(typeof work === "function" ? (tx) => work(facadeOf(tx)) : work, options),
    delegate: () => delegate(session, link),
  };
  return facadeOf(fs, overrides) as WorkerFileSystem;
}
