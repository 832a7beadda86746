/**
 * Cache leases, which keep a cache coherent. A subscriber asks for a lease with a read, over a
 * socket. Until the lease runs out, the shard changes nothing that it has granted before it has
 * sent a recall and the subscriber has acknowledged it. All these messages are on the wire.
 */
import * as v from "valibot";
import type { Call } from "./calls.ts";
import { count } from "./fields.ts";
import { encodeFrame, NOTICE_ID } from "./frame.ts";
import type { Arguments, OperationName } from "./operations.ts";

export const leaseGrant = v.object({
  /** Names the shard's record of this subscriber. Grants of one epoch renew each other. */
  epoch: v.string(),
  /** How long the lease lasts, counted from when the subscriber asked. */
  ms: v.number(),
  /** Whether the reply that carries this grant may be cached. */
  covers: v.boolean(),
});
export type LeaseGrant = v.InferOutput<typeof leaseGrant>;

const change = { paths: v.array(v.array(v.string())), touch: v.picklist(["inode", "name"]) };

/** Tells a subscriber to drop all that a change to these paths touches. */
export const recall = v.object({ kind: v.literal("recall"), id: count, ...change });
export type Recall = v.InferOutput<typeof recall>;

/** What a shard sends unasked. A `bell` tells a watcher that there are new events to ask for. */
export const shardNotice = v.variant("kind", [recall, v.object({ kind: v.literal("bell") })]);
export type ShardNotice = v.InferOutput<typeof shardNotice>;

export const subscriberNotice = v.variant("kind", [
  /** The subscriber has dropped what this recall, and every earlier one, touches. */
  v.object({ kind: v.literal("acknowledge"), id: count }),
  /**
   * Unasked, the subscriber has dropped what a change to these paths touches, and keeps no reply
   * about them that it has yet to receive. An older shard ignores this, and recalls them.
   */
  v.object({ kind: v.literal("release"), ...change }),
  /** The same for everything. Its next read, if there is one, starts a new lease. */
  v.object({ kind: v.literal("leave") }),
]);
export type SubscriberNotice = v.InferOutput<typeof subscriberNotice>;

export function noticeFrame(notice: ShardNotice | SubscriberNotice) {
  return encodeFrame([{ id: NOTICE_ID, body: notice }]);
}

/**
 * The part of a cache key that tells the reads of one path apart. A call that cannot be cached has
 * none.
 */
export function cacheVariantOf(op: OperationName, args: object): string | undefined {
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
  return "at" in args && typeof args.at === "string" && cacheVariantOf(op, args) !== undefined;
}
