/** How a shard says that a call concerns other shards too. The router then asks a coordinator. */
import { EarlyReply, isEarlyReply } from "../../rpc/early-reply.ts";

export const SPANS = new EarlyReply({ kind: "spans" });

/** Resolves paths that the call was not routed by. A redirect for one of those would not help. */
export function ifAllHere<T>(resolve: () => T): T {
  try {
    return resolve();
  } catch (thrown) {
    throw isEarlyReply(thrown, "elsewhere") ? SPANS : thrown;
  }
}
