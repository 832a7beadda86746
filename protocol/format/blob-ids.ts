/**
 * A blob's id says where its chunks are, so a reader needs to ask nobody. An id that starts with `s`
 * is in a scratch object, one that starts with `m` is an object in a mounted bucket, and any other
 * is in the volume's own bucket. Ids are part of the stored format.
 */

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

/** A blob that stands for one version of an object in a source. Its id names its mount. */
export function foreignBlobId(mount: number, uniqueId: string): string {
  return `m${mount.toString(16).padStart(3, "0")}${uniqueId.slice(4)}`;
}

export function isForeign(blob: string): boolean {
  return blob.startsWith("m");
}

export function mountOfBlob(blob: string): number {
  return Number.parseInt(blob.slice(1, 4), 16);
}
