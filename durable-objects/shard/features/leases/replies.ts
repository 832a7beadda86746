/** What a shard adds to the reply to a read, so that the next one need not reach it. */

import { parsePath } from "../../../../protocol/model/path.ts";
import type { Call } from "../../../../protocol/wire/calls.ts";
import { isCacheable } from "../../../../protocol/wire/leases.ts";
import type { Result } from "../../../../protocol/wire/operations.ts";
import type { Reply } from "../../../../protocol/wire/replies.ts";
import type { Caller } from "../../../rpc/frames.ts";
import type { Subscribers } from "./subscribers.ts";

/** Errors that say what is, or is not, in a directory. They stay true until a recall. */
const LASTING_ERRORS = ["ENOENT", "ENOTDIR"];

type FinalReply = Extract<Reply, { kind: "ok" | "error" }>;

interface Deps {
  subscribers: Pick<Subscribers, "grant">;
  /** How many replicas serve the reads of a slot. */
  replicasOf(slot: number): number;
}

/** Adds the cache lease that was asked for, or else the number of replicas, if there are any. */
export function offerCaching({ subscribers, replicasOf }: Deps) {
  return ({ socket }: Caller, call: Call, reply: Reply): Reply => {
    if (reply.kind !== "ok" && reply.kind !== "error") return reply;
    const lease = call.lease && socket && subscribers.grant(socket, cacheableKeys(call, reply));
    if (lease) return { ...reply, lease };
    const replicas = replicasOf(call.slot);
    return replicas > 0 ? { ...reply, replicas } : reply;
  };
}

function cacheableKeys(call: Call, reply: FinalReply) {
  if (!isCacheable(call) || call.args.at === "") return undefined;
  const lasts =
    reply.kind === "error"
      ? LASTING_ERRORS.includes(reply.code)
      : call.op !== "read" || changesOnlyWithRecall(reply.value as Result<"read">);
  return lasts ? parsePath(call.args.at).keys : undefined;
}

/** Nothing is recalled when compaction moves a file's bytes, or when its live writer dies. */
function changesOnlyWithRecall({ extents, live }: Result<"read">): boolean {
  return !extents && !live;
}
