import * as v from "valibot";
import { FsError } from "./errors.ts";
import {
  blobId,
  count,
  fileSize,
  mode,
  shardDepth,
  slot,
  time,
  uniqueId,
  validate,
  wholeNumber,
} from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { objectMetadata } from "./object-metadata.ts";
import { holder, lockRequest, reads, steps } from "./transactions.ts";

const path = v.string();
/** A path, or the inode number of an open file. */
const at = v.custom<string | number>(
  (value) => typeof value === "string" || Number.isSafeInteger(value),
  "expected a path or an inode number",
);
const ifMatch = v.optional(v.string());
const token = v.pipe(v.string(), v.regex(/^[!-~]{1,128}$/, "expected a lock token"));
/** Whether the file may be made: O_CREAT is `missing`, and with O_EXCL it is `only`. */
const create = v.picklist(["never", "missing", "only"]);

/** The id of a live stream, and whether this write begins it. */
const live = v.optional(v.object({ writer: uniqueId, opens: v.optional(v.boolean()) }));
const position = v.union([v.picklist(["replace", "append"]), count]);

const writeTarget = { at, create, ifMatch, live };

const READS = {
  stat: v.object({ at, follow: v.boolean() }),
  read: v.object({
    at,
    start: v.optional(count),
    end: v.optional(count),
    /** Both read even a broken live file. One asks how its writer is doing; one needs no bytes. */
    purpose: v.optional(v.picklist(["follow", "locate"])),
  }),
  list: v.object({
    at,
    after: v.optional(v.string()),
    limit: v.optional(wholeNumber(1, LIMITS.listPageEntries)),
    withStats: v.optional(v.boolean()),
    /** Asks for each file's own reservations, and its xattrs whose names start with this. */
    notes: v.optional(v.string()),
  }),
  /** A `stat`, with the reservations that cover it and the xattrs whose names start with `notes`. */
  inspect: v.object({ at: path, notes: v.string() }),
  readlink: v.object({ at: path }),
  /** When a name last changed. A directory's `stat` does not show that it has been renamed. */
  lookup: v.object({ at: path }),
  getxattr: v.object({ at, name: v.string() }),
  listxattr: v.object({ at }),
  /**
   * A transaction's look at a path, which follows no symlink. One that ends in `/.` is about the
   * directory itself, and any other about the name.
   */
  observe: v.object({
    at: path,
    wants: v.optional(v.picklist(["bytes", "names", "xattrs"])),
    after: v.optional(v.string()),
    lock: v.optional(lockRequest),
  }),
  /** Fails with ECONFLICT unless all these still hold at one instant, and renews their leases. */
  verify: v.object({ reads }),
  unlock: v.object({ holder }),
  /** The events of a watch, from the log of the shard that is asked. */
  changes: v.object({
    path,
    /** Of the one directory to watch. Without it, the watch is recursive. */
    slot: v.optional(slot),
    /** The last that the watcher has seen. Without it, it starts now. */
    after: v.optional(count),
    /** What it takes the shard's depth to be. */
    depth: v.optional(shardDepth),
    /** Nobody will resume it. */
    isBrief: v.optional(v.boolean()),
    /** The watcher reads the logs of mounts too, each up to its unmount. */
    seesMounts: v.optional(v.boolean()),
    /** Even without a socket, it does not wait for an event. */
    atOnce: v.optional(v.boolean()),
    /** Starts the watch in a mount that nobody can reach yet, so that its log lacks nothing. */
    isInherited: v.optional(v.boolean()),
  }),
  /** The watches on the shard that would see into a mount at this path. */
  watchesOver: v.object({ path }),
  /** Whether bytes of what is no longer ephemeral have yet to reach R2: a file's, or any here. */
  isPromoting: v.object({ at }),
  isAnyPromoting: v.object({}),
  /** Resolves when a mounted file has been written back. */
  flush: v.object({ at }),
  /** Fails as removing the name would, but for a directory's being full. A move asks it first. */
  removable: v.object({ at: path }),
  /** What a mounted file's object carries. A move to another mount takes that along. */
  metadata: v.object({ at }),
  usage: v.object({}),
  /** Renews a lease. A replica also tells how much load it takes, for each slot. */
  lease: v.object({
    heat: v.optional(
      v.pipe(v.array(v.tuple([slot, v.number()])), v.maxLength(LIMITS.hotSlotsPerReport)),
    ),
  }),
};

const MUTATIONS = {
  /** Writes the call's data, or else a finished upload. */
  write: v.object({
    ...writeTarget,
    mode,
    position,
    upload: v.optional(v.object({ blob: blobId, slot, size: fileSize })),
    /** For the object of a file in a mount. */
    metadata: v.optional(objectMetadata),
    mtime: v.optional(time),
  }),
  /** Checks that a write could go ahead, and registers a blob to put its chunks under. */
  beginUpload: v.object({ ...writeTarget, position: v.optional(position) }),
  /** Registers a blob for a transaction, whose file may not have a directory yet. */
  stageUpload: v.object({}),
  abortUpload: v.object({ blob: blobId }),
  commit: v.object({ reads, steps, holder: v.optional(holder) }),
  /** Makes an empty directory the point of a mount, or an ordinary directory again. */
  attach: v.object({
    at: path,
    mount: wholeNumber(0, LIMITS.mountsEver - 1),
    isAttached: v.boolean(),
  }),
  /** Renews a live writer's lease, or ends it. */
  tendLive: v.object({ at, writer: uniqueId, state: v.picklist(["open", "closed", "broken"]) }),
  truncate: v.object({ at, size: count, ifMatch }),
  setattr: v.object({
    at,
    follow: v.boolean(),
    mode: v.optional(mode),
    atime: v.optional(time),
    mtime: v.optional(time),
  }),
  setxattr: v.object({ at, name: v.string(), only: v.optional(v.picklist(["create", "replace"])) }),
  removexattr: v.object({ at, name: v.string() }),
  /** Sets xattrs to text, or with null removes them, in order and as one change. */
  annotate: v.object({
    at,
    xattrs: v.pipe(
      v.array(v.tuple([v.string(), v.nullable(v.string())])),
      v.maxLength(2 * LIMITS.xattrsPerFile),
    ),
    mtime: v.optional(time),
    ifMatch,
  }),
  symlink: v.object({ at: path, target: v.string() }),
  unlink: v.object({ at: path, ifMatch }),
  mkdir: v.object({ at: path, mode }),
  rmdir: v.object({ at: path }),
  /** Removes a file, or a directory with all that is below it. */
  remove: v.object({ at: path }),
  rename: v.object({
    at: path,
    to: path,
    /** The router's guess at where `to` lives. */
    toSlot: v.optional(slot),
    /** What may be at `to`. By default, what `rename(2)` allows. */
    replace: v.optional(v.picklist(["nothing", "anything"])),
    /** For a file that is moved. */
    ifMatch,
  }),
  /** Takes a WebDAV lock. A `deep` one also covers all that is below a directory. */
  reserve: v.object({
    at: path,
    create,
    token,
    shared: v.boolean(),
    deep: v.boolean(),
    owner: v.pipe(v.string(), v.maxLength(LIMITS.reservationOwnerLength)),
    seconds: wholeNumber(1, LIMITS.reservationSeconds),
  }),
  /** Gives the reservation that was made on `at` a new life. One of 0 seconds releases it. */
  renew: v.object({ at: path, token, seconds: wholeNumber(0, LIMITS.reservationSeconds) }),
};

const ARGUMENTS = { ...READS, ...MUTATIONS };

export type OperationName = keyof typeof ARGUMENTS;
export const OPERATION_NAMES = Object.keys(ARGUMENTS) as OperationName[];
/** About a shard, and not about a name. */
export type SlotOperation =
  | "usage"
  | "lease"
  | "stageUpload"
  | "abortUpload"
  | "unlock"
  | "changes"
  | "watchesOver"
  | "isAnyPromoting";
/** About many paths: for their shard if they have one, and else for a coordinator. */
export type SpanningOperation = "verify" | "commit" | "attach";
/** About one path or inode. */
export type PathOperation = Exclude<OperationName, SlotOperation | SpanningOperation | "rename">;
export type Arguments<Name extends OperationName> = v.InferOutput<(typeof ARGUMENTS)[Name]>;
export type Operation<Name extends OperationName = OperationName> = {
  [N in Name]: { op: N; args: Arguments<N> };
}[Name];

export function isMutation(name: OperationName): boolean {
  return Object.hasOwn(MUTATIONS, name);
}

/**
 * What makes a mutation happen exactly once. A lane carries one mutation at a time, numbered by
 * `seq`, so an object needs to remember only the last answer that it gave on each lane.
 */
const ticket = v.object({
  lane: v.pipe(v.string(), v.regex(/^[\w.-]{16,64}$/, "expected 16 to 64 letters and digits")),
  seq: count,
  /** When it was first sent. It bounds how late a resend may be, and is its age among locks. */
  issuedAt: time,
});
export type Ticket = v.InferOutput<typeof ticket>;

export type Call<Name extends OperationName = OperationName> = Operation<Name> & {
  /** The slot whose owner is being asked. */
  slot: number;
  ticket?: Ticket | undefined;
  /** The reservations that the caller holds. */
  tokens?: readonly string[] | undefined;
  /** Asks for a lease with a read. */
  lease?: boolean | undefined;
};

const envelope = v.object({
  op: v.string(),
  args: v.unknown(),
  slot,
  ticket: v.optional(ticket),
  lease: v.optional(v.boolean()),
  tokens: v.optional(v.pipe(v.array(token), v.maxLength(LIMITS.tokensPerCall))),
});

export function parseCall(body: unknown): Call {
  const call = validate(envelope, body);
  if (!Object.hasOwn(ARGUMENTS, call.op)) {
    throw new FsError("ENOTSUP", `unknown operation ${JSON.stringify(call.op.slice(0, 40))}`);
  }
  const name = call.op as OperationName;
  if (isMutation(name) !== (call.ticket !== undefined)) {
    throw new FsError("EINVAL", "a mutation needs a ticket, and a read takes none");
  }
  call.args = validate(ARGUMENTS[name], call.args);
  return call as Call;
}
