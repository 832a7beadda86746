/** Finds all that would refuse a move by copying, before it has changed anything. */

import { isMountSlot } from "../../../protocol/format/slots.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { formatPath, parsePath } from "../../../protocol/model/path.ts";
import { checkRename, type Resolved } from "../../../protocol/model/rules.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { split } from "../../node-api/lexical-paths.ts";
import type { RenameArguments, Router } from "../../routing/router.ts";
import { join } from "../directories.ts";
import { type Member, requireRemovable, surveyRemovable } from "./survey.ts";

/** The source or the destination of a move. */
export interface End extends Resolved<Stat> {
  /** The path, with its symlinks resolved. */
  path: string;
  /** The slot of the mount that its directory is in, if any. */
  mount: number | undefined;
}

export interface MovePlan {
  from: End;
  to: End;
  members: Member[];
}

/** Gives `undefined` if both paths name the same entry. */
export async function planMove(
  router: Router,
  [source, destination]: readonly [string, string],
  rule: RenameArguments,
  signal: AbortSignal | undefined,
): Promise<MovePlan | undefined> {
  const from = await endAt(router, source);
  const to = await endAt(router, destination);
  const moved = checkRename(from, to, rule);
  if (!moved) return undefined;
  if (to.entry?.kind === "directory") {
    const { entries } = (await router.call("list", to.path, { limit: 1 })).value;
    if (entries.length > 0) throw new FsError("ENOTEMPTY");
  }
  if (to.entry) await requireRemovable(router, to.path);

  const members = await surveyRemovable(router, from.path, moved.kind, signal);
  // A symlink is never in a mount, so it could only be on its way into one.
  const symlink = members.find(({ kind }) => kind === "symlink");
  if (!symlink) return { from, to, members };
  const path = JSON.stringify(join(from.path, symlink.below));
  throw new FsError("ENOTSUP", `${path} is a symlink, and a bucket has none`);
}

async function endAt(router: Router, typed: string): Promise<End> {
  const { parent, name } = split(typed);
  const directory = formatPath(await router.resolve(`${parent}/`));
  const { slot } = (await router.call("stat", directory, { follow: true })).value;
  const { names, keys } = parsePath(join(directory, name));
  const path = formatPath({ names, ending: "name" });
  const found = await router.call("stat", path, { follow: false }).catch((error: unknown) => {
    if (!hasCode(error, "ENOENT")) throw error;
  });
  const mount = isMountSlot(slot) ? slot : undefined;
  return { path, keys, ending: parsePath(typed).ending, entry: found?.value, mount };
}
