import type { Bytes } from "../../protocol/bytes.ts";
import { FsError } from "../../protocol/errors.ts";
import type { Operation } from "../../protocol/operations.ts";
import { parseTimeToLive } from "../../protocol/scratch.ts";
import type { Plan, Site } from "./plans.ts";

/** Marks a directory as ephemeral, or clears that. Any shard may have files below it. */
export function planMark(
  site: Site,
  call: Operation<"setxattr" | "removexattr">,
  data: Bytes,
): Plan {
  const { keys, ending, entry, parent } = site;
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
