/**
 * How a cache stays coherent. A subscriber asks for a lease with a read, over a socket. Until the
 * lease runs out, the shard changes nothing that it has granted without first recalling it, and
 * hearing the subscriber acknowledge.
 */
import * as v from "valibot";
import type { Call } from "./calls.ts";
import { count } from "./fields.ts";
import { encodeFrame, NOTICE_ID } from "./frame.ts";
import type { Arguments, OperationName } from "./operations.ts";

export const leaseGrant = v.object({
  /** Names the shard's record of this subscriber. Grants of one epoch renew each other. */
  epoch: v.string(),
  /** Counted from when the subscriber asked. */
  ms: v.number(),
  /** Whether this reply itself may be kept. */
  covers: v.boolean(),
});
export type LeaseGrant = v.InferOutput<typeof leaseGrant>;

export const recall = v.object({
  kind: v.literal("recall"),
  id: count,
  paths: v.array(v.array(v.string())),
  touch: v.picklist(["inode", "name"]),
});
export type Recall = v.InferOutput<typeof recall>;

/** A bell is a watcher's cue to ask for more. */
export const shardNotice = v.variant("kind", [recall, v.object({ kind: v.literal("bell") })]);
export type ShardNotice = v.InferOutput<typeof shardNotice>;

export const subscriberNotice = v.variant("kind", [
  /** It has dropped what this recall, and every earlier one, touches. */
  v.object({ kind: v.literal("acknowledge"), id: count }),
  /** It has dropped everything, and will ask for nothing more on this socket. */
  v.object({ kind: v.literal("leave") }),
]);
export type SubscriberNotice = v.InferOutput<typeof subscriberNotice>;

export function noticeFrame(notice: ShardNotice | SubscriberNotice) {
  return encodeFrame([{ id: NOTICE_ID, body: notice }]);
}

/** Tells apart the cacheable reads of one path. Any other call has none. */
export function variantOf(op: OperationName, args: object): string | undefined {
  switch (op) {
    case "stat":
      return (args as Arguments<"stat">).follow ? "stat " : "lstat ";
    case "readlink":
      return "readlink ";
    case "read": {
      const { start, end, purpose } = args as Arguments<"read">;
      return purpose ? undefined : `read ${start ?? 0} ${end} `;
    }
    case "list": {
      const { after, limit, withStats, notes } = args as Arguments<"list">;
      return withStats || (after ?? limit ?? notes) !== undefined ? undefined : "list ";
    }
    default:
      return undefined;
  }
}

export function isCacheable(call: Call): call is Call & { args: { at: string } } {
  const { op, args } = call;
  return "at" in args && typeof args.at === "string" && variantOf(op, args) !== undefined;
}
