/**
 * Access control: what a caller may touch, and the checks that enforce it. Clients tell the causes of
 * EACCES apart by "read-only", "outside" and "reach only" in its detail, so those words stay.
 */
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

/** A part of its scope to which a caller confines one call. It is on the wire. */
export type Confinement = Pick<Scope, "prefix" | "access">;

/** What both allow. It throws EACCES if that is nothing. */
export function narrow(scope: Scope, { prefix, access }: Confinement): Scope {
  const isAbove = startsWith(scope.prefix, prefix);
  if (!isAbove) requireWithin(scope, prefix);
  return {
    ...scope,
    prefix: isAbove ? scope.prefix : prefix,
    access: access === "write" ? scope.access : access,
  };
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
  if (startsWith(keys, scope.prefix)) return;
  const reach = `which reach only ${JSON.stringify(`/${scope.prefix.join("/")}`)}`;
  throw new FsError("EACCES", `the path is outside the scope of these credentials, ${reach}`);
}
