import { isCacheable } from "../../../protocol/leases.ts";
import type { Call } from "../../../protocol/operations.ts";
import { parsePath } from "../../../protocol/path.ts";
import type { Reply } from "../../../protocol/replies.ts";
import type { Result } from "../../../protocol/results.ts";
import type { Caller } from "../../common/frames.ts";
import type { Store } from "../store.ts";

/** Errors that say what is, or is not, in a directory. */
const LASTING_ERRORS = ["ENOENT", "ENOTDIR"];

/** Adds to the reply to a read the lease that was asked for, or else word of any replicas. */
export function shared(store: Store, { line }: Caller, call: Call, reply: Reply): Reply {
  if (reply.kind !== "ok" && reply.kind !== "error") return reply;
  const lease = call.lease && line && store.subscribers.grant(line, cacheableKeys(call, reply));
  if (lease) return { ...reply, lease };
  const replicas = store.pressure.replicasOf(call.slot, store.now());
  return replicas > 0 ? { ...reply, replicas } : reply;
}

function cacheableKeys(call: Call, reply: Extract<Reply, { kind: "ok" | "error" }>) {
  if (!isCacheable(call) || call.args.at === "") return undefined;
  const lasts =
    reply.kind === "error"
      ? LASTING_ERRORS.includes(reply.code)
      : call.op !== "read" || isSettled(reply.value as Result<"read">);
  return lasts ? parsePath(call.args.at).keys : undefined;
}

/** Nothing is recalled when compaction moves a file's bytes, or when its live writer dies. */
function isSettled({ extents, live }: Result<"read">): boolean {
  return !extents && !live;
}
