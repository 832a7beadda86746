/** From what the user typed to what is copied where, by the rules of `cp`. */
import { sep } from "node:path";
import { FsError } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Pair } from "./plan.ts";
import type { Direction, Item, Side } from "./side.ts";

export interface Placement {
  source: string;
  destination: string;
  /** The user typed the whole destination, so a symlink there is followed. */
  isNamed: boolean;
}

/** Sources go into the target if it is a directory, ends in `/`, or has to take several. */
export async function place(
  { from, to }: Pick<Direction, "from" | "to">,
  sources: string[],
  typed: string,
) {
  const target = withoutFinalDots(typed);
  const found = await to.look(target, true);
  const isFolder = found?.kind === "directory" || sources.length > 1 || endsInSlash(target);
  if (found && isFolder && found.kind !== "directory") {
    throw new FsError("ENOTDIR", undefined, { syscall: "stat", path: target });
  }
  const taken = new Set<string>();
  return sources.map((source): Placement => {
    const name = isFolder ? from.nameOf(source) : undefined;
    const destination = name ? to.join(target, name) : target;
    if (taken.has(keyOf(destination))) {
      throw new FsError("EEXIST", "two sources would go there", {
        syscall: "copy",
        path: destination,
      });
    }
    taken.add(keyOf(destination));
    return { source, destination, isNamed: !name };
  });
}

export async function pairUp({ from, to }: Direction, placement: Placement): Promise<Pair> {
  const { source, isNamed } = placement;
  const destination = withoutFinalDots(placement.destination);
  const item = await required(from, source);
  const existing = await to.look(destination, isNamed);
  const isFollowed = isNamed && existing?.kind === "file";
  return {
    source,
    item,
    existing,
    destination: isFollowed ? await to.realPath(destination) : destination,
  };
}

async function required(side: Side, path: string): Promise<Item> {
  const item = await side.look(path, true);
  if (item) return item;
  throw new FsError("ENOENT", undefined, { syscall: "stat", path });
}

/** `new/` can be made, and `new/.` cannot. That is what `.` is until a token's folder exists. */
function withoutFinalDots(path: string): string {
  return path.replace(/(?<=\/)(\.(\/+|$))+$/, "");
}

function endsInSlash(path: string): boolean {
  return path.endsWith("/") || path.endsWith(sep);
}
