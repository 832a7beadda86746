/** The plans that make, remove and rename names. Each checks its operation as Linux would. */

import { childSlot } from "../../protocol/format/slots.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Path } from "../../protocol/model/path.ts";
import { checkMkdir, checkRemove, checkRename, checkRmdir } from "../../protocol/model/rules.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import type { Change, Plan, ResolvedForPlan } from "./changes.ts";

export function planMkdir(path: ResolvedForPlan, mode: number, ino: number): Plan {
  checkMkdir(path);
  const { chain, parent, name, key } = path;
  const added = { id: ino, key, slot: childSlot(parent.slot, key) };
  return {
    changes: [nameChange(path, false), { kind: "addDirectory", chain, parent, added, name, mode }],
    paths: [path.keys],
    slots: [parent.slot, added.slot],
  };
}

/** `path` is where `wanted` breaks off. `inos` has a number for each directory that is missing. */
export function planMkdirs(
  path: ResolvedForPlan,
  wanted: Path,
  mode: number,
  inos: readonly number[],
): Plan[] {
  const missing = missingLevels(path, wanted);
  if (missing > inos.length) throw new FsError("E2BIG", "too many of its directories are missing");
  let { chain, parent } = path;
  return inos.slice(0, missing).map((ino, level) => {
    const keys = wanted.keys.slice(0, path.keys.length + level);
    const [name = "", key = ""] = [wanted.names[keys.length - 1], keys.at(-1)];
    const plan = planMkdir({ ...path, keys, chain, parent, name, key }, mode, ino);
    parent = { id: ino, key, slot: childSlot(parent.slot, key) };
    chain = [...chain, parent];
    return plan;
  });
}

export function missingLevels({ keys, entry }: ResolvedForPlan, wanted: Path): number {
  if (wanted.ending !== "name") throw new FsError("EINVAL", "the path has to end in a name");
  if (!entry) return wanted.keys.length - keys.length + 1;
  if (entry.kind === "directory") return 0;
  throw new FsError(keys.length < wanted.keys.length ? "ENOTDIR" : "EEXIST");
}

export function planRmdir(path: ResolvedForPlan): Plan {
  const { slot } = checkRmdir(path);
  return {
    changes: [nameChange(path, true), ...removal(path, true)],
    paths: [path.keys],
    slots: path.isReserved ? "all" : [path.parent.slot, slot],
  };
}

export function planRemove(path: ResolvedForPlan): Plan {
  const isDirectory = checkRemove(path).kind === "directory";
  return {
    changes: [nameChange(path, true), ...removal(path, false)],
    paths: [path.keys],
    slots: isDirectory ? "all" : [path.parent.slot],
  };
}

export function planRename(
  from: ResolvedForPlan,
  to: ResolvedForPlan,
  args: Arguments<"rename">,
): Plan {
  const moved = checkRename(from, to, args);
  if (!moved) return { changes: [], paths: [], slots: [] };
  const { ino } = moved;
  const isDirectory = moved.kind === "directory";
  const { key, chain } = to;
  // A name that is taken over keeps the spelling that it was first written in.
  const name = to.entry?.name ?? to.name;
  const involvesDirectory = isDirectory || to.entry?.kind === "directory";
  // The DAV locks at `to` end, unless one file replaces another: programs save by renaming a new
  // file over the one that they have locked.
  const changes = [nameChange(from, true), nameChange(to, involvesDirectory)];
  changes.push(...removal(to, args.replace !== "anything"));
  changes.push({
    kind: "moveEntry",
    ino,
    from: from.parent,
    fromKey: from.key,
    to: to.parent,
    name,
    key,
  });
  if (isDirectory) changes.push({ kind: "moveDirectory", id: ino, chain, key });
  return {
    changes,
    paths: [from.keys, to.keys],
    slots: involvesDirectory ? "all" : [from.parent.slot, to.parent.slot],
  };
}

export function nameChange(
  { keys, parent }: Pick<ResolvedForPlan, "keys" | "parent">,
  vacates: boolean,
): Change {
  return { kind: "changeName", keys, slot: parent.slot, vacates };
}

function removal({ parent, key, entry }: ResolvedForPlan, onlyIfEmpty: boolean): Change[] {
  if (!entry) return [];
  const changes: Change[] = [{ kind: "removeEntry", parent, key }];
  if (entry.kind === "directory") {
    const removed = { id: entry.ino, key, slot: entry.slot };
    changes.push({ kind: "removeDirectory", removed, onlyIfEmpty });
  }
  return changes;
}
