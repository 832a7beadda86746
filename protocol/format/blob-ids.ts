/**
 * A blob's id says where its chunks are, so a reader needs to ask nobody. An id that starts with
 * `s` is in a scratch object, one that starts with `m` is an object in a mounted bucket, and any
 * other is in the volume's own bucket. Ids are part of the stored format.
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
/**
 * How many scratch objects a volume has: a group for writers whose location is not known, and then
 * a group for each location.
 */
export const SCRATCH_OBJECTS = OBJECTS_PER_LOCATION * (1 + LOCATION_HINTS.length);

/** The ids of scratch blobs sort after those of all other blobs. */
export const SCRATCH_PREFIX = "s";
export const BLOB_ID = /^[0-9a-fms][0-9a-f]{23}$/;

export function isScratch(blob: string): boolean {
  return blob.startsWith(SCRATCH_PREFIX);
}

/** Makes the id of a scratch blob. It holds the index of a scratch object near the writer. */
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

/**
 * Makes the id of a foreign blob, which stands for one version of an object in a mount's source.
 * The id holds the mount's index.
 */
export function foreignBlobId(mount: number, uniqueId: string): string {
  return `m${mount.toString(16).padStart(3, "0")}${uniqueId.slice(4)}`;
}

export function isForeign(blob: string): boolean {
  return blob.startsWith("m");
}

export function mountOfBlob(blob: string): number {
  return Number.parseInt(blob.slice(1, 4), 16);
}
