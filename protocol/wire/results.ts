/** The shapes that several operations' results share. Their fields are on the wire. */
import * as v from "valibot";
import type { Extent } from "../format/extents.ts";
import { type Bytes, concatBytes } from "../model/bytes.ts";
import { KINDS } from "../model/rules.ts";
import { blobId, count, slot } from "./fields.ts";

const kind = v.picklist(KINDS);

export const stat = v.object({
  kind,
  ino: v.number(),
  /** Where to ask for this inode by number. */
  slot: v.number(),
  mode: v.number(),
  /** Each is left out if it is 0. */
  uid: v.optional(v.number()),
  gid: v.optional(v.number()),
  size: v.number(),
  atime: v.number(),
  mtime: v.number(),
  ctime: v.number(),
  birthtime: v.number(),
  etag: v.string(),
});
export type Stat = v.InferOutput<typeof stat>;

/** A signature that lets the caller's access token read a blob's chunks. */
const pass = v.optional(v.pipe(v.string(), v.hexadecimal()));

const blobRef = v.object({ id: blobId, size: count, offset: count, pass });

/** A run of a file's bytes. Without a blob, they are the next bytes of the reply's data. */
export const wireExtent = v.object({ offset: count, length: count, blob: v.optional(blobRef) });
export type WireExtent = v.InferOutput<typeof wireExtent>;

/** Extents as a reply carries them. The bytes of the inline ones travel beside it, in order. */
export function toWire(extents: readonly Extent[]): { extents: WireExtent[]; data: Bytes } {
  return {
    extents: extents.map(({ offset, length, blob }) => ({ offset, length, blob })),
    data: concatBytes(extents.flatMap(({ data }) => (data ? [data] : []))),
  };
}

/** A DAV lock: the path that it was taken on, and the seconds that it has left. */
const davLock = v.object({
  token: v.string(),
  path: v.string(),
  shared: v.boolean(),
  deep: v.boolean(),
  owner: v.string(),
  seconds: v.number(),
});
export type DavLock = v.InferOutput<typeof davLock>;

/** What WebDAV needs of a file beside its `stat`: some of its xattrs, and its DAV locks. */
export const notes = v.object({
  xattrs: v.array(v.tuple([v.string(), v.string()])),
  reservations: v.array(davLock),
});
export type DavDetails = v.InferOutput<typeof notes>;

/**
 * An entry of a listing. A subdirectory has no `stat` and no `notes`, since its attributes live on
 * its own shard.
 */
export const listed = v.object({
  name: v.string(),
  kind,
  stat: v.optional(stat),
  notes: v.optional(notes),
});
export type ListedEntry = v.InferOutput<typeof listed>;

/** The state of a live file's writer, the time that its lease has left, and the file's path. */
export const liveState = v.object({
  writer: v.string(),
  state: v.picklist(["open", "closed", "broken"]),
  ms: v.number(),
  path: v.string(),
});
export type LiveState = v.InferOutput<typeof liveState>;

/** Says that an event is of a mount or an unmount, and gives the mount's slot. */
export const mounting = v.object({ slot, isAttached: v.boolean() });
export type MountEvent = v.InferOutput<typeof mounting>;

/** An upload that has begun: its blob, and the slot whose owner keeps track of it. */
export const registration = v.object({ blob: blobId, slot, pass });

/** Whether a scratch object holds each chunk that was asked about, and where the volume is. */
export const chunkLocations = v.object({
  inScratch: v.array(v.boolean()),
  locationHint: v.optional(v.string()),
});
export type ChunkLocations = v.InferOutput<typeof chunkLocations>;
