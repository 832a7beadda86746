import type { Bytes } from "../../protocol/model/bytes.ts";
import { parseTimeToLive } from "../../protocol/model/ephemeral.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Operation } from "../../protocol/wire/operations.ts";
import type { Plan, ResolvedForPlan } from "./changes.ts";

/**
 * Sets or clears a directory's time to live. Every shard takes part, since any may have files below
 * it.
 */
export function planTimeToLive(
  path: ResolvedForPlan,
  call: Operation<"setxattr" | "removexattr">,
  data: Bytes,
): Plan {
  const { keys, ending, entry, parent } = path;
  if (ending === "self" && keys.length > 0) {
    throw new FsError("EINVAL", "a directory is marked by its name, not as '.'");
  }
  if (ending !== "self" && !entry) throw new FsError("ENOENT");
  if (entry && entry.kind !== "directory") throw new FsError("ESTALE", "it has just been replaced");
  const { ino, slot, ttl: old } = entry ?? { ...parent, ino: parent.id };
  const only = call.op === "setxattr" ? call.args.only : "replace";
  if (only === "create" && old) throw new FsError("EEXIST");
  if (only === "replace" && !old) throw new FsError("ENODATA");
  const ttl = call.op === "setxattr" ? parseTimeToLive(data) : null;
  return { changes: [{ kind: "mark", keys, ino, slot, ttl }], paths: [keys], slots: "all" };
}
