import { FsError } from "./errors.ts";
import { startsWith } from "./path.ts";

export type Access = "read" | "write";

/** What a caller may touch. The Worker derives it from the credentials; the shard enforces it. */
export interface Scope {
  /** The keys of the directory that the caller is confined to. */
  prefix: readonly string[];
  access: Access;
}

export const WHOLE_VOLUME: Scope = { prefix: [], access: "write" };

export function readOnly(): FsError {
  return new FsError("EACCES", "these credentials are read-only");
}

export function requireWithin(scope: Scope, keys: readonly string[]): void {
  if (!startsWith(keys, scope.prefix)) {
    throw new FsError("EACCES", "the path is outside the scope of these credentials");
  }
}
