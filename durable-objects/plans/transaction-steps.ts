/**
 * Checks the steps of a user's transaction against each other, and puts them in order. The old tree
 * is the one before the commit, and the new tree the one after. Steps come from a client, so
 * nothing about them is trusted.
 */
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { type Path, parsePath } from "../../protocol/model/path.ts";
import { checkSymlinkTarget } from "../../protocol/model/rules.ts";
import type { Edit, Step } from "../../protocol/wire/transactions.ts";
import type { PutFile } from "./changes.ts";

export type Names = Omit<Path, "ending">;

/** A step that leaves something at a path of the new tree. */
export interface Placement {
  step: Exclude<Step, { kind: "remove" }>;
  to: Names;
  from: Names | undefined;
  /** The nearest directory above it that the transaction makes or moves. */
  anchor: Placement | undefined;
  /** The path that the name `to` has in the old tree. It has none if its directory is new. */
  origin: Names | undefined;
  edits: PutFile["edits"];
}

export interface Arrangement {
  /** Deepest first. */
  removals: Names[];
  /** Shallowest first, so that each comes after its anchor. */
  placements: Placement[];
  /** The old paths that are removed or moved away, by `idOf`. */
  vacated: Set<string>;
}

export const idOf = (keys: readonly string[]) => keys.join("/");

/**
 * Sorts and checks the steps. Each placement hangs from a shallower one, so they always make a
 * tree.
 */
export function arrange(steps: readonly Step[], data: Bytes): Arrangement {
  const removals: Names[] = [];
  const vacated = new Set<string>();
  const placed = new Map<string, Placement>();
  const toExtent = extentMaker(data);
  for (const step of steps) {
    const from = "from" in step ? parseName(step.from) : undefined;
    if (from && vacated.has(idOf(from.keys))) throw invalid("two steps take one name away");
    if (from) vacated.add(idOf(from.keys));
    if (step.kind === "remove") {
      if (from) removals.push(from);
      continue;
    }
    const to = parseName(step.to);
    if (placed.has(idOf(to.keys))) throw invalid("two steps are about one name");
    if (step.kind === "create" && step.target !== undefined) checkSymlinkTarget(step.target);
    const edits = ("revision" in step && step.revision?.edits.map(toExtent)) || [];
    placed.set(idOf(to.keys), { step, to, from, anchor: undefined, origin: undefined, edits });
  }
  const placements = [...placed.values()].sort((a, b) => a.to.keys.length - b.to.keys.length);
  if (placements.reduce((sum, { edits }) => sum + edits.length, 0) > LIMITS.transactionEdits) {
    throw new FsError("E2BIG", `a transaction makes at most ${LIMITS.transactionEdits} writes`);
  }
  for (const placement of placements) trace(placement, placed, vacated);
  return { removals: removals.sort((a, b) => b.keys.length - a.keys.length), placements, vacated };
}

/** Finds a placement's anchor and origin, and refuses one whose directory will not be there. */
function trace(placement: Placement, placed: Map<string, Placement>, vacated: Set<string>): void {
  const { to, step } = placement;
  const anchor = ancestorsOf(to.keys)
    .map((id) => placed.get(id))
    .findLast(Boolean);
  placement.anchor = anchor;
  const depth = anchor?.to.keys.length ?? 0;
  if (anchor && anchor.step.kind !== "move") {
    const isInNewDirectory = anchor.step.kind === "mkdir" && depth === to.keys.length - 1;
    if (isInNewDirectory && step.kind !== "edit") return;
    throw invalid("a step's directory will not exist");
  }
  const base = anchor?.from ?? { names: [], keys: [] };
  const keys = [...base.keys, ...to.keys.slice(depth)];
  const relied = ancestorsOf(keys).slice(base.keys.length);
  if (step.kind === "edit") relied.push(idOf(keys));
  if (relied.some((id) => vacated.has(id))) throw invalid("a step needs what another takes away");
  placement.origin = { keys, names: [...base.names, ...to.names.slice(depth)] };
}

/** Shallowest first, without the root. */
function ancestorsOf(keys: readonly string[]): string[] {
  let id = "";
  return keys.slice(0, -1).map((key, depth) => {
    id = depth === 0 ? key : `${id}/${key}`;
    return id;
  });
}

function parseName(text: string): Names {
  const path = parsePath(text);
  if (path.ending === "name" && !path.keys.includes("..")) return path;
  throw invalid("a step's path has to be plain names");
}

function extentMaker(data: Bytes) {
  if (data.length > LIMITS.transactionInlineBytes) {
    throw new FsError("E2BIG", `more than ${LIMITS.transactionInlineBytes} bytes need an upload`);
  }
  let taken = 0;
  return (edit: Edit): PutFile["edits"][number] => {
    if (edit.kind === "truncate") return edit.size;
    const { offset, length } = edit;
    if (length === 0) throw invalid("a write is empty");
    if (edit.kind === "upload") {
      return { offset, length, blob: { id: edit.blob, size: length, offset: 0 } };
    }
    if (length > Math.min(data.length - taken, LIMITS.inlinePatchBytes)) {
      throw invalid("a write is longer than its data, or needs an upload");
    }
    taken += length;
    // The bytes are copied, so that passing them to a shard does not send the whole frame.
    return { offset, length, data: data.slice(taken - length, taken) };
  };
}

export function invalid(reason: string): FsError {
  return new FsError("EINVAL", `the commit makes no sense: ${reason}`);
}
