/** Looks through a tree that is about to be removed piece by piece, and changes nothing. */
import { FsError } from "../../../protocol/model/errors.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import { UnknownOperation } from "../../../protocol/wire/signals.ts";
import { inParallel } from "../../concurrency/task-group.ts";
import type { Router } from "../../routing/router.ts";
import { join } from "../directories.ts";
import { listTree } from "../walk/tree.ts";

export const CALLS_AT_ONCE = 16;
/** The most entries in a tree, whose list is held in memory. */
const MAX_MEMBERS = 100_000;

export interface Member {
  /** Its path below the top of the tree, which is "" for the top itself. */
  below: string;
  kind: Kind;
}

/** Lists a tree, parents first. It throws what the removal of any of its entries would. */
export async function surveyRemovable(
  router: Router,
  top: string,
  kind: Kind,
  signal?: AbortSignal,
): Promise<Member[]> {
  const members: Member[] = [{ below: "", kind }];
  await requireRemovable(router, top);
  if (kind !== "directory") return members;
  const check = ({ below }: Member) => requireRemovable(router, join(top, below));
  for await (const { below, entries } of listTree(router, top, { wants: "names", signal })) {
    const page = entries.map(({ name, kind }) => ({ below: join(below, name), kind }));
    if (members.length + page.length > MAX_MEMBERS) {
      const limit = `${MAX_MEMBERS} entries`;
      throw new FsError(
        "E2BIG",
        `what a mount cannot rename is moved or replaced in trees of at most ${limit}`,
      );
    }
    await inParallel(page, CALLS_AT_ONCE, check, signal);
    for (const member of page) members.push(member);
  }
  return members;
}

export async function requireRemovable(router: Router, path: string): Promise<void> {
  try {
    await router.call("removable", path, {});
  } catch (error) {
    // An older server cannot check ahead, so any refusal comes from the removal itself.
    if (!(error instanceof UnknownOperation)) throw error;
  }
}
