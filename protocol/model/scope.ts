import { FsError } from "./errors.ts";
import { startsWith } from "./path.ts";

export type Access = "read" | "write";

/** What a caller may touch. The Worker derives it from the credentials; the shard enforces it. */
export interface Scope {
  /** The keys of the directory that the caller is confined to. */
  prefix: readonly string[];
  access: Access;
  /** The one volume that it holds in. A name is not enough, since a later volume may take it. */
  volumeId?: string | undefined;
  /** The token that it comes from, if any. */
  token?: { id: string; expiresAt: number | null } | undefined;
  /** The fingerprint of the root secret, if the scope ends when that is changed. */
  fingerprint?: string | undefined;
}

export function hasExpired({ expiresAt }: { expiresAt: number | null }, now: number): boolean {
  return expiresAt !== null && expiresAt <= now;
}

export const WHOLE_VOLUME: Scope = { prefix: [], access: "write" };

export function readOnly(): FsError {
  return new FsError("EACCES", "these credentials are read-only");
}

export function requireRoot(scope: Scope): void {
  if (scope.token || scope.volumeId || scope.prefix.length > 0) {
    throw new FsError("EACCES", "this takes the root secret");
  }
}

export function requireWithin(scope: Scope, keys: readonly string[]): void {
  if (!startsWith(keys, scope.prefix)) {
    throw new FsError("EACCES", "the path is outside the scope of these credentials");
  }
}
