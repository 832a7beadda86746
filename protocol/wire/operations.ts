/**
 * The table of operations: every call that a client can make on an object. The router, shards,
 * coordinators, mounts and transactions all take what they do with a call from its row, whose
 * columns `operation-row.ts` explains. Names and fields are on the wire, so they never change.
 */
import * as v from "valibot";
import { LIMITS } from "../model/limits.ts";
import { CREATE_MODES } from "../model/rules.ts";
import {
  blobId,
  count,
  fileSize,
  lockToken,
  mode,
  ownerId,
  shardDepth,
  slot,
  time,
  uniqueId,
  validateJson,
  wholeNumber,
} from "./fields.ts";
import { objectMetadata } from "./object-metadata.ts";
import type { OperationRow } from "./operation-row.ts";
import { listed, liveState, mounting, notes, registration, stat, wireExtent } from "./results.ts";
import { scanArguments, scanPage } from "./scans.ts";
import { holder, lockRequest, logicalLease, reads, steps } from "./transactions.ts";

const path = v.string();
/** A path, or the inode number of an open file. */
const at = v.custom<string | number>(
  (value) => typeof value === "string" || Number.isSafeInteger(value),
  "expected a path or an inode number",
);
const ifMatch = v.optional(v.string());
const create = v.picklist(CREATE_MODES);

/** The id of a live file's writer, and whether this write is its first. */
const live = v.optional(v.object({ writer: uniqueId, opens: v.optional(v.boolean()) }));
const position = v.union([v.picklist(["replace", "append"]), count]);

const writeTarget = { at, create, ifMatch, live };

const nothing = v.null();

export const OPERATIONS = {
  stat: {
    args: v.object({ at, follow: v.boolean() }),
    result: stat,
    mutates: false,
    route: "inode",
    spans: false,
    inMount: "read",
    inTransaction: "overlay",
  },
  read: {
    args: v.object({
      at,
      start: v.optional(count),
      end: v.optional(count),
      /**
       * `follow` also asks for the state of a live file's writer, and `locate` asks for extents
       * without bytes. Both can read a live file whose writer died, which a plain read refuses.
       */
      purpose: v.optional(v.picklist(["follow", "locate"])),
    }),
    /** Without `extents`, the reply's data starts at the range's start. Gaps read as zeros. */
    result: v.object({
      /** Only the reply to a `bare` call may lack it, and then it has nothing but its data. */
      stat: v.optional(stat),
      extents: v.optional(v.array(wireExtent)),
      live: v.optional(liveState),
    }),
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "overlay",
  },
  list: {
    args: v.object({
      at,
      after: v.optional(v.string()),
      limit: v.optional(wholeNumber(1, LIMITS.listPageEntries)),
      withStats: v.optional(v.boolean()),
      /** Asks for each file's own DAV locks, and its xattrs whose names start with this. */
      notes: v.optional(v.string()),
    }),
    result: v.object({ ino: count, slot, entries: v.array(listed), more: v.boolean() }),
    mutates: false,
    route: "directory",
    spans: false,
    inMount: "read",
    inTransaction: "overlay",
  },
  /** A page of the listings that the shard which is asked has below a directory. */
  scan: {
    args: scanArguments,
    result: scanPage,
    mutates: false,
    route: "slot",
    spans: false,
    inMount: { refusal: "a mount is listed one directory at a time" },
    inTransaction: "refused",
  },
  /** A `stat`, with the DAV locks that cover it and the xattrs whose names start with `notes`. */
  inspect: {
    args: v.object({ at: path, notes: v.string() }),
    result: v.object({ stat, notes }),
    mutates: false,
    route: "inode",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  readlink: {
    args: v.object({ at: path }),
    result: v.string(),
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "overlay",
  },
  /** When a name last changed. A directory's `stat` does not show that it has been renamed. */
  lookup: {
    args: v.object({ at: path }),
    /** For a directory, `ctime` is when it got the name. A symlink has a `target`. */
    result: v.object({ ctime: v.number(), target: v.optional(v.string()) }),
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  getxattr: {
    args: v.object({ at, name: v.string() }),
    result: nothing,
    mutates: false,
    route: "inode",
    spans: false,
    inMount: "read",
    inTransaction: "overlay",
  },
  listxattr: {
    args: v.object({ at }),
    result: v.array(v.string()),
    mutates: false,
    route: "inode",
    spans: false,
    inMount: "read",
    inTransaction: "overlay",
  },
  /**
   * A user transaction's read of a path, which follows no symlink. A path that ends in `/.` is
   * about the directory itself, and any other is about the name.
   */
  observe: {
    args: v.object({
      at: path,
      wants: v.optional(v.picklist(["bytes", "names", "xattrs"])),
      after: v.optional(v.string()),
      lock: v.optional(lockRequest),
    }),
    result: v.object({
      /** How many of the path's names were resolved. The rest lie below a non-directory. */
      depth: count,
      /** What has the name, if anything does. It has a `stat` only if the whole path resolved. */
      found: v.optional(v.object({ ...listed.entries, target: v.optional(v.string()) })),
      extents: v.optional(v.array(wireExtent)),
      entries: v.optional(v.array(listed)),
      more: v.optional(v.boolean()),
      /** Names and lengths. The values are the reply's data. */
      xattrs: v.optional(v.array(v.tuple([v.string(), count]))),
      slot,
      /** A fingerprint of what was observed, which a commit compares with the state it finds. */
      print: v.string(),
      lease: logicalLease,
    }),
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /**
   * Renews the logical leases of these reads. It fails with ECONFLICT unless they all still hold at
   * one instant.
   */
  verify: {
    args: v.object({ reads }),
    result: v.array(logicalLease),
    mutates: false,
    route: "manyPaths",
    spans: true,
    inMount: { refusal: "a transaction cannot reach into a mount" },
    inTransaction: "refused",
  },
  /** Releases the write locks that a transaction holds on this shard. */
  unlock: {
    args: v.object({ holder }),
    result: nothing,
    mutates: false,
    route: "slot",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** The events of a watch, from the log of the shard that is asked. */
  changes: {
    args: v.object({
      path,
      /** The slot of the one directory to watch. Without it, the watch is recursive. */
      slot: v.optional(slot),
      /** The last event that the watcher has seen. Without it, the watch starts now. */
      after: v.optional(count),
      /** The shard's depth, as far as the watcher knows. */
      depth: v.optional(shardDepth),
      /** Nobody will resume the watch, so its log need not outlast it. */
      isBrief: v.optional(v.boolean()),
      /** The watcher reads the logs of mounts too, each up to its unmount. */
      seesMounts: v.optional(v.boolean()),
      /** The call does not wait for an event, as one without a socket otherwise does. */
      atOnce: v.optional(v.boolean()),
      /** Starts the watch in a mount that nobody can reach yet, so that its log lacks nothing. */
      isInherited: v.optional(v.boolean()),
    }),
    result: v.object({
      depth: shardDepth,
      /** The number of the event that `events` follow. After an `overflow`, it is not `after`. */
      start: count,
      overflow: v.boolean(),
      /** Each event has its number, what it touched, and its path below the watched one. */
      events: v.array(
        v.tupleWithRest([count, v.picklist(["name", "inode"]), v.string()], mounting),
      ),
      /** There are no more events, and the socket will get a `bell` notice when there are. */
      willRing: v.boolean(),
      /**
       * Comes with the last page of a recursive watch: the mounts that it sees into, and whether
       * this shard is the one that logs each one's mounting and unmounting.
       */
      mounts: v.optional(v.array(v.object({ slot, isLoggedHere: v.boolean() }))),
    }),
    mutates: false,
    route: "slot",
    spans: false,
    inMount: "watch",
    inTransaction: "refused",
  },
  /** The watches on the shard that would see into a mount at this path. */
  watchesOver: {
    args: v.object({ path }),
    result: v.array(v.object({ path: v.string(), recursive: v.boolean() })),
    mutates: false,
    route: "slot",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** Whether a file that is no longer ephemeral still has bytes that have to reach R2. */
  isPromoting: {
    args: v.object({ at }),
    result: v.boolean(),
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** The same question as `isPromoting`, for all the files of a shard. */
  isAnyPromoting: {
    args: v.object({}),
    result: v.boolean(),
    mutates: false,
    route: "slot",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** Resolves when a mounted file has been written back. */
  flush: {
    args: v.object({ at }),
    result: nothing,
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** Fails as removing the name would, except that a directory need not be empty. */
  removable: {
    args: v.object({ at: path }),
    result: nothing,
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "checkRemove",
    inTransaction: "refused",
  },
  /** The metadata of a mounted file's object, which a move to another mount takes along. */
  metadata: {
    args: v.object({ at }),
    result: v.nullable(objectMetadata),
    mutates: false,
    route: "parent",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** A shard's range of slots and its totals. */
  usage: {
    args: v.object({}),
    result: v.object({
      index: count,
      depth: shardDepth,
      baseDepth: shardDepth,
      entries: count,
      bytes: v.number(),
      quota: v.optional(count),
    }),
    mutates: false,
    route: "slot",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** Renews a cache lease. A replica also reports its read load for each slot, as `heat`. */
  lease: {
    args: v.object({
      heat: v.optional(
        v.pipe(v.array(v.tuple([slot, v.number()])), v.maxLength(LIMITS.hotSlotsPerReport)),
      ),
    }),
    /** How many replicas the shard wants, and for which slots. */
    result: v.object({ replicas: count, slots: v.array(slot) }),
    mutates: false,
    route: "slot",
    spans: false,
    inMount: "read",
    inTransaction: "refused",
  },
  /** Writes the call's data, or else a finished upload. */
  write: {
    args: v.object({
      ...writeTarget,
      mode,
      position,
      upload: v.optional(v.object({ blob: blobId, slot, size: fileSize })),
      /** The metadata for the file's object, if the file is in a mount. */
      metadata: v.optional(objectMetadata),
      mtime: v.optional(time),
    }),
    result: stat,
    mutates: true,
    route: "parent",
    spans: false,
    inMount: "write",
    inTransaction: "overlay",
  },
  /** Checks that a write could go ahead, and registers a blob to put its chunks under. */
  beginUpload: {
    args: v.object({ ...writeTarget, position: v.optional(position) }),
    result: registration,
    mutates: true,
    route: "parent",
    spans: false,
    inMount: "checkWrite",
    inTransaction: "upload",
  },
  /** Registers a blob for a transaction, whose file may not have a directory yet. */
  stageUpload: {
    args: v.object({}),
    result: registration,
    mutates: true,
    route: "slot",
    spans: false,
    inMount: "local",
    inTransaction: "refused",
  },
  abortUpload: {
    args: v.object({ blob: blobId }),
    result: nothing,
    mutates: true,
    route: "slot",
    spans: false,
    inMount: "local",
    inTransaction: "upload",
  },
  /** Applies a transaction's steps, if all that it has read still holds. */
  commit: {
    args: v.object({ reads, steps, holder: v.optional(holder) }),
    result: nothing,
    mutates: true,
    route: "manyPaths",
    spans: true,
    inMount: { refusal: "a transaction cannot reach into a mount" },
    inTransaction: "refused",
  },
  /** Makes an empty directory a mount point, or an ordinary directory again. */
  attach: {
    args: v.object({
      at: path,
      mount: wholeNumber(0, LIMITS.mountsEver - 1),
      isAttached: v.boolean(),
    }),
    result: nothing,
    mutates: true,
    route: "manyPaths",
    spans: true,
    inMount: { refusal: "mounts do not nest" },
    inTransaction: "refused",
  },
  /** Renews a writer's lease on a live file, or ends it. */
  tendLive: {
    args: v.object({ at, writer: uniqueId, state: v.picklist(["open", "closed", "broken"]) }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: false,
    inMount: "local",
    inTransaction: "refused",
  },
  truncate: {
    args: v.object({ at, size: count, ifMatch }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: false,
    inMount: "write",
    inTransaction: "overlay",
  },
  setattr: {
    args: v.object({
      at,
      follow: v.boolean(),
      mode: v.optional(mode),
      atime: v.optional(time),
      mtime: v.optional(time),
    }),
    result: nothing,
    mutates: true,
    route: "inode",
    spans: false,
    inMount: "local",
    inTransaction: "overlay",
  },
  /** It is not part of `setattr`, since a server that stores no owners would ignore them there. */
  chown: {
    args: v.object({ at, follow: v.boolean(), uid: v.optional(ownerId), gid: v.optional(ownerId) }),
    result: nothing,
    mutates: true,
    route: "inode",
    spans: false,
    inMount: "local",
    inTransaction: "overlay",
  },
  setxattr: {
    args: v.object({ at, name: v.string(), only: v.optional(v.picklist(["create", "replace"])) }),
    result: nothing,
    mutates: true,
    route: "inode",
    spans: true,
    inMount: "local",
    inTransaction: "refused",
  },
  removexattr: {
    args: v.object({ at, name: v.string() }),
    result: nothing,
    mutates: true,
    route: "inode",
    spans: true,
    inMount: "local",
    inTransaction: "refused",
  },
  /** Sets xattrs to text, or with null removes them, in order and as one change. */
  annotate: {
    args: v.object({
      at,
      xattrs: v.pipe(
        v.array(v.tuple([v.string(), v.nullable(v.string())])),
        v.maxLength(2 * LIMITS.xattrsPerFile),
      ),
      mtime: v.optional(time),
      ifMatch,
    }),
    result: nothing,
    mutates: true,
    route: "inode",
    spans: false,
    inMount: "local",
    inTransaction: "refused",
  },
  symlink: {
    args: v.object({ at: path, target: v.string() }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: false,
    inMount: { refusal: "a bucket has no symlinks" },
    inTransaction: "overlay",
  },
  unlink: {
    args: v.object({ at: path, ifMatch }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: false,
    inMount: "remove",
    inTransaction: "overlay",
  },
  mkdir: {
    args: v.object({ at: path, mode }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: true,
    inMount: "write",
    inTransaction: "overlay",
  },
  /** Makes a directory and its missing ancestors, as one change. It follows no symlink. */
  mkdirs: {
    args: v.object({ at: path, mode }),
    /** How many directories it has made, if any. */
    result: v.nullable(wholeNumber(1, LIMITS.directoriesAtOnce)),
    mutates: true,
    route: "parent",
    spans: true,
    inMount: { refusal: "a mount makes one directory at a time" },
    inTransaction: "refused",
  },
  rmdir: {
    args: v.object({ at: path }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: true,
    inMount: "remove",
    inTransaction: "overlay",
  },
  /** Removes a file, or a directory with all that is below it. */
  remove: {
    args: v.object({ at: path }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: true,
    inMount: "remove",
    inTransaction: "overlay",
  },
  rename: {
    args: v.object({
      at: path,
      to: path,
      /** The router's guess at where `to` lives. */
      toSlot: v.optional(slot),
      /** What may be at `to`. By default, what `rename(2)` allows. */
      replace: v.optional(v.picklist(["nothing", "anything"])),
      /** The etag that the file at `at` has to have. */
      ifMatch,
    }),
    result: nothing,
    mutates: true,
    route: "twoPaths",
    spans: true,
    inMount: "remove",
    inTransaction: "overlay",
  },
  /** Takes a DAV lock. A `deep` one also covers all that is below a directory. */
  reserve: {
    args: v.object({
      at: path,
      create,
      token: lockToken,
      shared: v.boolean(),
      deep: v.boolean(),
      owner: v.pipe(v.string(), v.maxLength(LIMITS.reservationOwnerLength)),
      seconds: wholeNumber(1, LIMITS.reservationSeconds),
    }),
    /** The empty file, if it had to be made. */
    result: v.nullable(stat),
    mutates: true,
    route: "parent",
    spans: true,
    inMount: "write",
    inTransaction: "refused",
  },
  /** Prolongs the DAV lock that was taken on `at`. With 0 seconds, it releases the lock. */
  renew: {
    args: v.object({
      at: path,
      token: lockToken,
      seconds: wholeNumber(0, LIMITS.reservationSeconds),
    }),
    result: nothing,
    mutates: true,
    route: "parent",
    spans: true,
    inMount: "local",
    inTransaction: "refused",
  },
} satisfies Record<string, OperationRow>;

type Table = typeof OPERATIONS;

export type OperationName = keyof Table;
export type Arguments<Name extends OperationName> = v.InferOutput<Table[Name]["args"]>;
export type Result<Name extends OperationName> = v.InferOutput<Table[Name]["result"]>;
export type Operation<Name extends OperationName = OperationName> = {
  [N in Name]: { op: N; args: Arguments<N> };
}[Name];

/** The operations whose rows have these values. A table keyed by them cannot leave one out. */
export type OperationsWith<Columns extends Partial<Record<keyof OperationRow, unknown>>> = {
  [Name in OperationName]: Table[Name] extends Columns ? Name : never;
}[OperationName];

export type PathOperation = OperationsWith<{ route: "parent" | "inode" | "directory" }>;
export type SlotOperation = OperationsWith<{ route: "slot" }>;
export type ManyPathOperation = OperationsWith<{ route: "manyPaths" }>;

export const OPERATION_NAMES = Object.keys(OPERATIONS) as OperationName[];

export function isMutation(name: OperationName): boolean {
  return OPERATIONS[name].mutates;
}

export function parseResult<Name extends OperationName>(name: Name, value: unknown): Result<Name> {
  return validateJson(OPERATIONS[name].result, value, "EPROTO");
}
