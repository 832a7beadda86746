/**
 * The plans that take and renew DAV locks. A file's lock is on one shard, and a directory's on all.
 */
import { FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Plan, ResolvedForPlan } from "./changes.ts";

export function planReserve(path: ResolvedForPlan, args: Arguments<"reserve">, now: number): Plan {
  if (!path.entry && path.ending !== "self") throw new FsError("ENOENT");
  const { token, shared, deep, owner, seconds } = args;
  const { keys } = path;
  const slot = isDirectory(path) ? null : path.parent.slot;
  const grant = { token, keys, slot, shared, deep, owner, expires: now + seconds * SECOND };
  return { changes: [{ kind: "reserve", grant }], ...pathsAndSlotsOf(path) };
}

export function planRenew(
  path: ResolvedForPlan,
  { token, seconds }: Arguments<"renew">,
  now: number,
): Plan {
  const expires = seconds === 0 ? null : now + seconds * SECOND;
  return {
    changes: [{ kind: "renew", keys: path.keys, token, expires }],
    ...pathsAndSlotsOf(path),
  };
}

function isDirectory({ ending, entry }: ResolvedForPlan): boolean {
  return ending === "self" || entry?.kind === "directory";
}

function pathsAndSlotsOf(path: ResolvedForPlan): Omit<Plan, "changes"> {
  if (path.ending === "self" && path.keys.length > 0) {
    throw new FsError("EINVAL", "a directory is locked by its name, not as '.'");
  }
  return { paths: [path.keys], slots: isDirectory(path) ? "all" : [path.parent.slot] };
}
