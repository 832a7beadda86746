/** A MOVE that no one rename can do, because of a mount. No WebDAV client falls back by itself. */
import { inParallel } from "../../../client-sdk/concurrency/task-group.ts";
import { lastNameOf } from "../../../protocol/model/absolute-paths.ts";
import { checkMatch } from "../../../protocol/model/rules.ts";
import type { RenameRules } from "../destination.ts";
import type { DavRequest } from "../request.ts";
import { type Copied, copyOnto } from "./copying.ts";
import { type Ends, examineEnds, requireRemovable } from "./ends.ts";
import { clearMoveMarker, requireNoMoveBegun, setMoveMarker } from "./move-marker.ts";
import { doneInPart, rethrowDisturbed } from "./outcomes.ts";
import { lockedIn, noSymlinks, type Plan, planTransfer } from "./plan.ts";
import { CALLS_AT_ONCE, type Failure, removeVersions, versionsIn } from "./removal.ts";
import { TreeRename } from "./tree-rename.ts";

export interface Moved {
  replaced: boolean;
  /** What should have gone, and could not be removed. */
  failures: Failure[];
}

export async function moveInSteps(
  dav: DavRequest,
  destination: string,
  { overwrite, ifMatch }: RenameRules,
): Promise<Moved> {
  const { router, path } = dav;
  const { kind, etag } = (await router.call("stat", path, { follow: false })).value;
  if (kind === "symlink") throw noSymlinks(lastNameOf(path));
  checkMatch(etag, ifMatch);
  const ends = await examineEnds(dav, destination, overwrite);
  await requireRemovable(dav, ends.source.path);
  requireNoMoveBegun(ends);
  const way = ends.sourceMount === ends.destinationMount ? "rename" : "move";
  const plan = await planTransfer(router, ends, way).catch(rethrowDisturbed);
  // A file's lock is on its own shard, which the question about the folder may not have reached.
  const locked = lockedIn(plan.source, ends.source.path);
  await inParallel(locked, CALLS_AT_ONCE, (file) => requireRemovable(dav, file));

  const { replaced, originals, leftovers } =
    way === "rename"
      ? await renameFiles(dav, ends, plan)
      : await copyFiles(dav, ends, plan, ifMatch);
  const failures = await removeVersions(router, originals);
  if (failures.length === 0) await clearMoveMarker(router, ends);
  return { replaced, failures: [...failures, ...(await removeVersions(router, leftovers))] };
}

/**
 * Renames the files one by one. The folders that this empties are left as the originals to remove.
 */
async function renameFiles({ router }: DavRequest, ends: Ends, plan: Plan): Promise<Copied> {
  const { source, destination, old } = ends;
  const split = "some files have been moved, and the others are still at the source";
  const renaming = new TreeRename(router, plan, source.path, destination);
  let isMarked = false;
  try {
    await renaming.makeFreeFolders();
    await setMoveMarker(router, ends);
    isMarked = true;
    await renaming.moveToFreeNames();
  } catch (error) {
    if (!(await renaming.undo())) throw doneInPart(split, error);
    if (isMarked) await clearMoveMarker(router, ends);
    rethrowDisturbed(error);
  }
  await renaming.replace().catch((error: unknown) => {
    throw doneInPart(split, error);
  });
  const folders = versionsIn(plan.source, source.path).filter(({ etag }) => etag === undefined);
  return { replaced: old !== undefined, originals: folders, leftovers: renaming.leftovers };
}

async function copyFiles(dav: DavRequest, ends: Ends, plan: Plan, ifMatch: string | undefined) {
  const { router } = dav;
  const isBetweenMounts = ends.sourceMount !== undefined && ends.destinationMount !== undefined;
  const options = { ifMatch, mtime: undefined, isMove: true, keepsMetadata: isBetweenMounts };
  const copied = await copyOnto(dav, ends, plan, options);
  try {
    // Two mounts may show one object. Writing it back gives it a new etag, so removing the original
    // spares it.
    if (isBetweenMounts) {
      const files = versionsIn(plan.source, ends.destination).filter(({ etag }) => etag);
      await inParallel(files, CALLS_AT_ONCE, async ({ path }) => {
        await router.call("flush", path, {});
      });
    }
    await setMoveMarker(router, ends);
  } catch (error) {
    if (!copied.additions) throw doneInPart("it has been copied, but the original stays", error);
    await removeVersions(router, copied.additions);
    rethrowDisturbed(error);
  }
  return copied;
}
