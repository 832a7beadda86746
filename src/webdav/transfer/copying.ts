/** Puts a copy at the destination. What that had is destroyed only once the copy is whole. */
import { childOf, lastNameOf, parentOf } from "../../../protocol/model/absolute-paths.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import { destinationTaken, renameOnto } from "../destination.ts";
import type { DavRequest } from "../request.ts";
import { Copier, type TopOptions } from "./copier.ts";
import type { Ends } from "./ends.ts";
import { doneInPart, rethrowDisturbed } from "./outcomes.ts";
import type { Plan } from "./plan.ts";
import { removeVersions, type Version } from "./removal.ts";
import { TreeRename } from "./tree-rename.ts";

export interface Copied {
  replaced: boolean;
  /** The versions of the source that were read. */
  originals: readonly Version[];
  /** What was made, if it replaced nothing in a mount and so can be taken back. */
  additions?: readonly Version[];
  /** What the destination had, and still has. The caller removes it last. */
  leftovers: readonly Version[];
}

export async function copyOnto(
  dav: DavRequest,
  ends: Ends,
  plan: Plan,
  options: TopOptions,
): Promise<Copied> {
  // A draft is a copy under a temporary name. A mount cannot rename a folder, so there it would
  // double the work.
  const isDirect = plan.source.kind !== "directory" || ends.destinationMount !== undefined;
  if (!ends.old && isDirect) {
    try {
      return await copyToFreeName(dav, ends, plan, options);
    } catch (error) {
      // Somebody else has just taken the name.
      if (!hasCode(error, "EEXIST")) throw error;
      if (!ends.overwrite) throw destinationTaken();
    }
  }
  return copyByDraft(dav, ends, plan, options);
}

async function copyToFreeName(dav: DavRequest, ends: Ends, plan: Plan, options: TopOptions) {
  const copier = new Copier(dav.session);
  try {
    await copier.run(plan.source, ends.source.path, ends.destination, options);
    return { replaced: false, originals: copier.originals, additions: copier.made, leftovers: [] };
  } catch (error) {
    await removeVersions(dav.router, copier.made);
    return rethrowDisturbed(error);
  }
}

async function copyByDraft(dav: DavRequest, ends: Ends, plan: Plan, options: TopOptions) {
  const { router, session } = dav;
  const { destination, overwrite } = ends;
  const draft = draftBeside(destination, session.runtime.uniqueId());
  // It may never have been made, and the first failure is the one to report.
  const discard = () => router.call("remove", draft, {}).catch(() => {});
  const copier = new Copier(session);
  const { originals } = copier;
  const renaming = new TreeRename(router, plan, draft, destination);
  try {
    await copier.run(plan.source, ends.source.path, draft, options);
    if (!plan.old) {
      const replaced = await renameOnto(router, [draft, destination], { overwrite });
      return { replaced, originals, leftovers: [] };
    }
    await renaming.makeFreeFolders();
    await renaming.moveToFreeNames();
  } catch (error) {
    await renaming.undo();
    await discard();
    rethrowDisturbed(error);
  }
  // The draft stays after a failure, since two mounts can make what it replaced its own source.
  await renaming.replace().catch((error: unknown) => {
    const rest = `the rest of the copy is in ${JSON.stringify(draft)}`;
    throw doneInPart(`a part of the destination may have been replaced, and ${rest}`, error);
  });
  await discard();
  return { replaced: true, originals, leftovers: renaming.leftovers };
}

/**
 * A temporary path beside the destination. Its name is no shorter than the final one, so a key that
 * is too long for a bucket fails early.
 */
function draftBeside(destination: string, id: string): string {
  const { length } = toUtf8(lastNameOf(destination));
  return childOf(parentOf(destination), `.durafs-copy-${id}`.padEnd(length, "-"));
}
