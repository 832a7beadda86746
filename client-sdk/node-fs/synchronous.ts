/**
 * The synchronous methods, which all throw. They have to exist: many libraries lay the `fs` that they
 * are given over Node's own, and would use the local disk for any method that is missing.
 */
import type * as node from "node:fs";
import { FsError } from "../../protocol/model/errors.ts";

type SyncName = Extract<keyof typeof node, `${string}Sync`>;
type WithoutSync<Name> = Name extends `${infer Start}Sync` ? Start : never;

const NAMES = [
  ...(["access", "appendFile", "chmod", "chown", "close", "copyFile", "cp", "exists"] as const),
  ...(["fchmod", "fchown", "fdatasync", "fstat", "fsync", "ftruncate", "futimes", "glob"] as const),
  ...(["lchmod", "lchown", "link", "lstat", "lutimes", "mkdir", "mkdtemp", "open"] as const),
  ...(["mkdtempDisposable", "opendir", "read", "readdir", "readFile", "readlink"] as const),
  ...(["readv", "realpath", "rename", "rm", "rmdir", "stat", "statfs", "symlink"] as const),
  ...(["truncate", "unlink", "utimes", "write", "writeFile", "writev"] as const),
] satisfies WithoutSync<SyncName>[];

export function notSynchronous(method: string, instead: string): FsError {
  const detail = `a volume is reached over the network, so no call is synchronous: use ${instead}`;
  return new FsError("ENOTSUP", detail, { syscall: method });
}

function refusal(method: string, instead: string) {
  // It is no arrow function, so that `new` gets the same error.
  return function refuse(): never {
    throw notSynchronous(method, instead);
  };
}

export function synchronousMethods() {
  const methods = Object.fromEntries(
    NAMES.map((name) => [`${name}Sync`, refusal(`${name}Sync`, name)]),
  ) as Record<`${(typeof NAMES)[number]}Sync`, () => never>;
  Object.assign(methods.realpathSync, { native: refusal("realpathSync.native", "realpath") });
  return { ...methods, Utf8Stream: refusal("Utf8Stream", "createWriteStream") };
}
