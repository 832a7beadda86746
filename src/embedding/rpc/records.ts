/**
 * `Stats` and `Dirent` as plain objects, which RPC copies. Their methods are not enumerable, so they
 * stay behind, and `type` goes in their place. A method that travelled would give a promise, and
 * `if (stats.isDirectory())` would then always hold.
 */
import { type Dirent, Stats } from "../../../client-sdk/node-api/stats.ts";
import type { Kind } from "../../../protocol/model/rules.ts";

/** What is left of a result on the other side of an RPC call. */
export type Copied<Result> = {
  [Key in keyof Result as Key extends `is${string}` ? never : Key]: Result[Key];
};

function methodsOf(kind: Kind): Record<Extract<keyof Dirent, `is${string}`>, PropertyDescriptor> {
  const giving = (answer: boolean) => ({ value: () => answer, writable: true, configurable: true });
  return {
    isFile: giving(kind === "file"),
    isDirectory: giving(kind === "directory"),
    isSymbolicLink: giving(kind === "symlink"),
    isBlockDevice: giving(false),
    isCharacterDevice: giving(false),
    isFIFO: giving(false),
    isSocket: giving(false),
  };
}

const METHODS = {
  file: methodsOf("file"),
  directory: methodsOf("directory"),
  symlink: methodsOf("symlink"),
};

export function toRecord(result: Stats | Dirent): object {
  const record = { ...result, type: result.type };
  if (result instanceof Stats) {
    const { atime, mtime, ctime, birthtime } = result;
    Object.assign(record, { atime, mtime, ctime, birthtime });
  }
  return Object.defineProperties(record, METHODS[result.type]);
}
