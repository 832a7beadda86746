/**
 * Signatures, and checks of the root secret. They are synchronous, unlike Web Crypto, so that a
 * shard can sign in the turn in which it answers.
 */
import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { toHex, toUtf8 } from "../../protocol/model/bytes.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import type { VolumeRef } from "../platform/identity.ts";

const SIGNATURE_BYTES = 16;

export function sign(key: string, ...fields: (string | number)[]): string {
  const signature = hmac(sha256, toUtf8(key), toUtf8(JSON.stringify(fields)));
  return toHex(signature.subarray(0, SIGNATURE_BYTES));
}

export interface SecretVariable {
  DURAFS_SECRET?: string;
}

/** The root secret, which is empty where there is none. */
export function secretOf(env: SecretVariable): string {
  return String(env.DURAFS_SECRET ?? "").trim();
}

let fingerprinted: { secret: string; fingerprint: string } | undefined;

/**
 * A value that tells one secret from another without revealing it. The last result is cached, since
 * every frame needs it.
 */
export function fingerprintOf(secret: string): string {
  if (fingerprinted?.secret !== secret) {
    fingerprinted = { secret, fingerprint: sign(secret, "fingerprint") };
  }
  return fingerprinted.fingerprint;
}

/** Compares in a time that depends on `given` alone, so that timing reveals nothing of `secret`. */
export function isSameSecret(given: string, secret: string): boolean {
  const [a, b] = [toUtf8(given), toUtf8(secret)];
  const isSameLength = a.length === b.length;
  return crypto.subtle.timingSafeEqual(a, isSameLength ? b : a) && isSameLength;
}

/**
 * Makes a pass: a signature by which a shard tells the Worker that this access token may read this
 * blob, so that knowing a blob's id is not enough. A pass works with no other token, and the root
 * secret needs none.
 */
export function passFor(volume: VolumeRef, { token }: Scope, blob: string): string | undefined {
  return token && sign(volume.key, "blob", token.id, blob);
}

/** Adds a pass to each blob in the result of a `read`. */
export function withPasses(
  volume: VolumeRef,
  scope: Scope,
  layout: Result<"read">,
): Result<"read"> {
  if (!scope.token || !layout.extents) return layout;
  const extents = layout.extents.map(({ blob, ...run }) =>
    blob ? { ...run, blob: { ...blob, pass: passFor(volume, scope, blob.id) } } : run,
  );
  return { ...layout, extents };
}
