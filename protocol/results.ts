import * as v from "valibot";
import { blobId, count, shardDepth, slot, validate } from "./fields.ts";
import { objectMetadata } from "./object-metadata.ts";
import type { OperationName } from "./operations.ts";
import { logicalLease } from "./transactions.ts";

const kind = v.picklist(["file", "directory", "symlink"]);
export type Kind = v.InferOutput<typeof kind>;

const stat = v.object({
  kind,
  ino: v.number(),
  /** Where to ask for this inode by number. */
  slot: v.number(),
  mode: v.number(),
  size: v.number(),
  atime: v.number(),
  mtime: v.number(),
  ctime: v.number(),
  birthtime: v.number(),
  etag: v.string(),
});
export type Stat = v.InferOutput<typeof stat>;

/** What lets a scoped token read a blob's chunks. */
const pass = v.optional(v.pipe(v.string(), v.hexadecimal()));

/** A place in a blob: the immutable run of chunks that one upload made. */
const blobRef = v.object({ id: blobId, size: count, offset: count, pass });
export type BlobRef = v.InferOutput<typeof blobRef>;

/** A run of a file's bytes. Without a blob, they are the next bytes of the reply's data. */
const wireExtent = v.object({ offset: count, length: count, blob: v.optional(blobRef) });
export type WireExtent = v.InferOutput<typeof wireExtent>;

/** A WebDAV lock: the path that it was taken on, and the seconds that it has left. */
const reservation = v.object({
  token: v.string(),
  path: v.string(),
  shared: v.boolean(),
  deep: v.boolean(),
  owner: v.string(),
  seconds: v.number(),
});
export type Reservation = v.InferOutput<typeof reservation>;

const notes = v.object({
  xattrs: v.array(v.tuple([v.string(), v.string()])),
  reservations: v.array(reservation),
});
export type Notes = v.InferOutput<typeof notes>;

/** A directory's attributes live on its own shard, so its entry has no `stat` and no `notes`. */
const listed = v.object({
  name: v.string(),
  kind,
  stat: v.optional(stat),
  notes: v.optional(notes),
});
export type Listed = v.InferOutput<typeof listed>;

/** How a live file's writer is doing, with the time that its lease has left, and the file's path. */
const liveState = v.object({
  writer: v.string(),
  state: v.picklist(["open", "closed", "broken"]),
  ms: v.number(),
  path: v.string(),
});
export type LiveState = v.InferOutput<typeof liveState>;

/** Says that an event is of a mount or an unmount, and gives the mount's slot. */
const mounting = v.object({ slot, isAttached: v.boolean() });
export type Mounting = v.InferOutput<typeof mounting>;

const registration = v.object({ blob: blobId, slot, pass });
const nothing = v.null();

const RESULTS = {
  stat,
  /** Without `extents`, the reply's data starts at the range's start. Gaps read as zeros. */
  read: v.object({ stat, extents: v.optional(v.array(wireExtent)), live: v.optional(liveState) }),
  list: v.object({ ino: count, slot, entries: v.array(listed), more: v.boolean() }),
  inspect: v.object({ stat, notes }),
  readlink: v.string(),
  /** For a directory, `ctime` is when it got the name. A symlink has a `target`. */
  lookup: v.object({ ctime: v.number(), target: v.optional(v.string()) }),
  getxattr: nothing,
  listxattr: v.array(v.string()),
  observe: v.object({
    /** How many names it is about. The path's others lie past one that is no directory. */
    depth: count,
    /** Nothing, if the name is free. A `stat` comes only for the path's end. */
    found: v.optional(v.object({ ...listed.entries, target: v.optional(v.string()) })),
    extents: v.optional(v.array(wireExtent)),
    entries: v.optional(v.array(listed)),
    more: v.optional(v.boolean()),
    /** Names and lengths. The values are the reply's data. */
    xattrs: v.optional(v.array(v.tuple([v.string(), count]))),
    slot,
    print: v.string(),
    lease: logicalLease,
  }),
  verify: v.array(logicalLease),
  unlock: nothing,
  changes: v.object({
    depth: shardDepth,
    /** The events follow this one. After an `overflow`, it is not the one that was asked for. */
    start: count,
    overflow: v.boolean(),
    /** Each with its number, and its path below the watched one. */
    events: v.array(v.tupleWithRest([count, v.picklist(["name", "inode"]), v.string()], mounting)),
    /** There are no more, and the socket will get a bell when there are. */
    willRing: v.boolean(),
    /** With the last page of a recursive watch: its mounts, and whether this log tells of each. */
    mounts: v.optional(v.array(v.object({ slot, isLoggedHere: v.boolean() }))),
  }),
  watchesOver: v.array(v.object({ path: v.string(), recursive: v.boolean() })),
  isPromoting: v.boolean(),
  isAnyPromoting: v.boolean(),
  tendLive: nothing,
  flush: nothing,
  removable: nothing,
  metadata: v.nullable(objectMetadata),
  attach: nothing,
  usage: v.object({
    index: count,
    depth: shardDepth,
    baseDepth: shardDepth,
    entries: count,
    bytes: v.number(),
    quota: v.optional(count),
  }),
  /** How many replicas the shard wants, and for which slots. */
  lease: v.object({ replicas: count, slots: v.array(slot) }),
  write: stat,
  beginUpload: registration,
  stageUpload: registration,
  abortUpload: nothing,
  commit: nothing,
  truncate: nothing,
  setattr: nothing,
  setxattr: nothing,
  removexattr: nothing,
  annotate: nothing,
  symlink: nothing,
  unlink: nothing,
  mkdir: nothing,
  rmdir: nothing,
  remove: nothing,
  rename: nothing,
  /** The empty file, if it had to be made. */
  reserve: v.nullable(stat),
  renew: nothing,
} satisfies Record<OperationName, v.GenericSchema>;

export type Result<Name extends OperationName> = v.InferOutput<(typeof RESULTS)[Name]>;

export function parseResult<Name extends OperationName>(name: Name, value: unknown): Result<Name> {
  return validate(RESULTS[name], value, "EPROTO");
}

/** For each chunk that was asked about, whether scratch holds it. And where the volume itself is. */
export const whereabouts = v.object({
  inScratch: v.array(v.boolean()),
  locationHint: v.optional(v.string()),
});
export type Whereabouts = v.InferOutput<typeof whereabouts>;
