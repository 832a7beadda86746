/**
 * What a user transaction says on the wire, so these fields never change. It runs in its client,
 * which observes the paths that it needs and buffers its changes. Its commit lists what it saw and
 * the net effect.
 */
import * as v from "valibot";
import { FsError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import { count, fileSize, mode, ownerId, slot, time, uniqueId } from "./fields.ts";

/**
 * A logical lease: what was observed held from `wts` to `rts`, in microseconds on the clock of one
 * `epoch` of one shard. That clock follows the shard's own, but orders all its changes and reads.
 */
export const logicalLease = v.object({
  epoch: v.pipe(v.string(), v.maxLength(32)),
  wts: count,
  rts: count,
});
export type LogicalLease = v.InferOutput<typeof logicalLease>;

/** Whether the newer lease proves that nothing has changed since the older, even back and forth. */
export function continues(older: Omit<LogicalLease, "wts">, newer: LogicalLease): boolean {
  return newer.epoch === older.epoch && newer.wts <= older.rts;
}

/** Names a transaction's write locks. It stays the same when the transaction is rerun. */
export const holder = uniqueId;

export const lockRequest = v.object({
  holder,
  /** When the transaction first began. */
  since: time,
  /**
   * The transaction holds no lock and asks for no other meanwhile. It cannot deadlock, so it may
   * wait even for an older transaction.
   */
  mayWait: v.boolean(),
});
export type LockRequest = v.InferOutput<typeof lockRequest>;

/** One thing that a transaction has observed, and that has to be unchanged at its commit. */
const read = v.object({
  at: v.string(),
  /** The slot whose owner answered. */
  slot,
  /** Whether the transaction also depends on the names in this directory. */
  listing: v.optional(v.boolean()),
  /** The fingerprint that `observe` gave. */
  print: v.string(),
  ...v.omit(logicalLease, ["wts"]).entries,
});
export type Read = v.InferOutput<typeof read>;
export const reads = v.pipe(v.array(read), v.maxLength(LIMITS.transactionReads));

const edit = v.variant("kind", [
  v.object({ kind: v.literal("truncate"), size: fileSize }),
  /** Takes the next bytes of the call's data. */
  v.object({ kind: v.literal("write"), offset: fileSize, length: count }),
  v.object({ kind: v.literal("upload"), offset: fileSize, length: fileSize, blob: uniqueId, slot }),
]);
export type Edit = v.InferOutput<typeof edit>;

/** What a transaction does to one inode: edits to its bytes, in order, and new attributes. */
const revision = v.object({
  edits: v.pipe(v.array(edit), v.maxLength(LIMITS.transactionEdits)),
  mode: v.optional(mode),
  uid: v.optional(ownerId),
  gid: v.optional(ownerId),
  atime: v.optional(time),
  mtime: v.optional(time),
});
export type Revision = v.InferOutput<typeof revision>;

const [from, to] = [v.string(), v.string()];

/**
 * One change of a commit. `from` is a path in the tree as it was, and `to` is one in the tree as it
 * will be, so the order of steps means nothing.
 */
const step = v.variant("kind", [
  v.object({ kind: v.literal("remove"), from }),
  v.object({ kind: v.literal("move"), from, to, revision: v.optional(revision) }),
  v.object({ kind: v.literal("edit"), to, revision }),
  v.object({ kind: v.literal("create"), to, revision, target: v.optional(v.string()) }),
  v.object({ kind: v.literal("mkdir"), to, mode }),
]);
export type Step = v.InferOutput<typeof step>;
export const steps = v.pipe(v.array(step), v.maxLength(LIMITS.transactionChanges));

export function conflict(path: string, what = "has changed"): FsError {
  return new FsError("ECONFLICT", `${JSON.stringify(path)} ${what}`);
}
