/**
 * An ephemeral file is removed when its time to live is up. An xattr on the file, or on a directory
 * above it, sets that time.
 */
import { fromUtf8 } from "./bytes.ts";
import { FsError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** The xattr whose value is a time to live, in seconds. */
export const EPHEMERAL_XATTR = "user.durafs.ephemeral";

export function parseTimeToLive(value: Uint8Array): number {
  const text = fromUtf8(value).trim();
  const seconds = /^\d{1,9}$/.test(text) ? Number(text) : 0;
  if (seconds >= 1 && seconds <= LIMITS.ephemeralSeconds) return seconds;
  const rule = `a whole number of seconds from 1 to ${LIMITS.ephemeralSeconds}`;
  throw new FsError("EINVAL", `${EPHEMERAL_XATTR} is a time to live: ${rule}`);
}
