/** Reads a filesystem's results and errors by their fields. If it is an RPC stub, they have lost their classes. */
import type { ErrorCode } from "../../protocol/model/errors.ts";
import type { Kind } from "../../protocol/model/rules.ts";
import type { Dirent } from "../node-api/stats.ts";

export function isCode(error: unknown, ...codes: (ErrorCode | `ERR_${string}`)[]): boolean {
  return codes.includes(Object(error).code);
}

/** For a `Dirent` or `Stats`. RPC leaves their methods behind, and they have a `type` instead. */
export function kindOf(entry: Pick<Dirent, "isFile" | "isDirectory"> | { type: Kind }): Kind {
  if ("type" in entry) return entry.type;
  return entry.isFile() ? "file" : entry.isDirectory() ? "directory" : "symlink";
}
