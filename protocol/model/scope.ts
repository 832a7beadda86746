/** Access control: what a caller may touch, and the checks that enforce it. */
import { FsError } from "./errors.ts";
import { startsWith } from "./path.ts";

export type Access = "read" | "write";

/**
 * The Worker derives a scope from the credentials, and the shard enforces it. It is passed to
 * objects and kept in sockets' attachments, so its fields never change.
 */
export interface Scope {
  /** The keys of the directory that the caller is confined to. */
  prefix: readonly string[];
  access: Access;
  /** The id of the only volume that it is valid in. A later volume may take the same name. */
  volumeId?: string | undefined;
  /** The access token that it comes from, if any. */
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
