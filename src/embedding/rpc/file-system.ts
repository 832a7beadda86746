/** The filesystem that `openVolume` gives. It is the SDK's, in a form that RPC can hand over. */
import { FileSystem, type Transaction } from "../../../client-sdk/fs/file-system.ts";
import type { PathLike } from "../../../client-sdk/node-api/arguments.ts";
import type { ClientSession } from "../../../client-sdk/session/client-session.ts";
import type { Delegating } from "../../../client-sdk/session/from-rpc.ts";
import { type SubOptions, toSubtree } from "../../../client-sdk/session/options.ts";
import type { TransactionOptions } from "../../../client-sdk/transaction/options.ts";
import type { VolumeLink } from "../../volumes/link.ts";
import { delegate } from "./delegation.ts";
import { facadeOf } from "./facade.ts";
import type { StubForms } from "./stub-forms.ts";

interface Nesting {
  sub(path: PathLike, options?: SubOptions): WorkerFileSystem;
}

/** `Nesting` comes first for a local call, and this comes last for a stub. */
interface LastNesting {
  sub(path: string, options?: SubOptions): WorkerFileSystem;
}

/** A `FileSystem` that a method may return to, or take from, a caller over RPC. */
export type WorkerFileSystem = Nesting &
  FileSystem &
  StubForms &
  LastNesting &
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
