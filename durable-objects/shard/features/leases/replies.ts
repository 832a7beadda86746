import { parsePath } from "../../../../protocol/model/path.ts";
import type { Call } from "../../../../protocol/wire/calls.ts";
import { isCacheable } from "../../../../protocol/wire/leases.ts";
import type { Result } from "../../../../protocol/wire/operations.ts";
import type { Reply } from "../../../../protocol/wire/replies.ts";
import type { Caller } from "../../../rpc/frames.ts";
import type { Store } from "../../wiring.ts";

/** Errors that say what is, or is not, in a directory. */
const LASTING_ERRORS = ["ENOENT", "ENOTDIR"];

/** Adds to the reply to a read the lease that was asked for, or else word of any replicas. */
export function shared(store: Store, { socket }: Caller, call: Call, reply: Reply): Reply {
  if (reply.kind !== "ok" && reply.kind !== "error") return reply;
  const lease = call.lease && socket && store.subscribers.grant(socket, cacheableKeys(call, reply));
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
