/** Ephemeral files, and the scratch objects that hold their bytes. */
import { fromUtf8 } from "./bytes.ts";
import { FsError } from "./errors.ts";
import { LIMITS } from "./limits.ts";

/** The xattr whose value is a time to live, in seconds. */
export const EPHEMERAL_XATTR = "user.durafs.ephemeral";

/** Part of the stored format: a blob's id holds a position in this list, so it only grows. */
export const LOCATION_HINTS = [
  "wnam",
  "enam",
  "sam",
  "weur",
  "eeur",
  "apac",
  "apac-ne",
  "apac-se",
  "oc",
  "afr",
  "me",
] as const;
export type LocationHint = (typeof LOCATION_HINTS)[number];

const OBJECTS_PER_LOCATION = 4;
/** The first are for writers whose location is not known. */
export const SCRATCH_OBJECTS = OBJECTS_PER_LOCATION * (1 + LOCATION_HINTS.length);

/** Every other blob's id sorts before these. */
export const SCRATCH_PREFIX = "s";
export const BLOB_ID = /^[0-9a-fms][0-9a-f]{23}$/;

export function isScratch(blob: string): boolean {
  return blob.startsWith(SCRATCH_PREFIX);
}

/** It names its object, so a chunk can be found without asking a shard. */
export function scratchBlobId(uniqueId: string, near: LocationHint | undefined): string {
  const first = OBJECTS_PER_LOCATION * (near ? 1 + LOCATION_HINTS.indexOf(near) : 0);
  const index = first + (Number.parseInt(uniqueId.slice(0, 2), 16) % OBJECTS_PER_LOCATION);
  return SCRATCH_PREFIX + index.toString(16).padStart(2, "0") + uniqueId.slice(3);
}

export function scratchIndexOf(blob: string): number {
  return Number.parseInt(blob.slice(1, 3), 16) % SCRATCH_OBJECTS;
}

export function scratchLocationOf(index: number): LocationHint | undefined {
  return LOCATION_HINTS[Math.floor(index / OBJECTS_PER_LOCATION) - 1];
}

export function parseTimeToLive(value: Uint8Array): number {
  const text = fromUtf8(value).trim();
  const seconds = /^\d{1,9}$/.test(text) ? Number(text) : 0;
  if (seconds >= 1 && seconds <= LIMITS.ephemeralSeconds) return seconds;
  const rule = `a whole number of seconds from 1 to ${LIMITS.ephemeralSeconds}`;
  throw new FsError("EINVAL", `${EPHEMERAL_XATTR} is a time to live: ${rule}`);
}
