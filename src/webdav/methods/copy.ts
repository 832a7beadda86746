import { childOf, parentOf } from "../../../protocol/absolute-paths.ts";
import { FsError, hasCode } from "../../../protocol/errors.ts";
import { statIfAny } from "../../http/conditions.ts";
import { HttpError } from "../../http/errors.ts";
import { confirmMtime, mtimeOf } from "../client-times.ts";
import { Copier } from "../copier.ts";
import { planCopy } from "../copy-plan.ts";
import { destinationOf, destinationTaken, renameOnto, requireReallyApart } from "../destination.ts";
import { depthOf, mayOverwrite } from "../headers.ts";
import { whilePinned } from "../preconditions.ts";
import type { DavRequest, Method } from "../request.ts";
import { inspect } from "../resources.ts";

export const copy: Method = async (dav) => {
  const { request, router, session, path } = dav;
  const isDeep = depthOf(request, ["0", "infinity"]) === "infinity";
  const overwrite = mayOverwrite(request);
  const destination = await destinationOf(dav);
  const mtime = mtimeOf(request);

  const replaced = await whilePinned(dav, async ({ create, ifMatch }) => {
    if (create === "only") throw new FsError("ENOENT");
    const source = await inspect(router, path);
    await requireReallyApart(dav, destination);
    const isTaken = (await statIfAny(router, destination, false)) !== undefined;
    if (isTaken && !overwrite) throw destinationTaken();
    const plan = await planCopy(router, source, isDeep).catch(rethrowDisturbed);
    const copyTo = (to: string) =>
      new Copier(session).run(plan, path, to, { ifMatch, mtime }).catch(rethrowDisturbed);
    try {
      if (!isTaken) return await copyTo(destination).then(() => false);
    } catch (error) {
      // Somebody else has just taken the name.
      if (!hasCode(error, "EEXIST")) throw error;
      if (!overwrite) throw destinationTaken();
    }
    return replace(dav, destination, copyTo);
  });
  return new Response(null, { status: replaced ? 204 : 201, headers: confirmMtime(mtime) });
};

/** The copy is made beside what it replaces, so that one that fails has destroyed nothing. */
async function replace(
  { router, session }: DavRequest,
  destination: string,
  copyTo: (path: string) => Promise<void>,
): Promise<boolean> {
  const draft = childOf(parentOf(destination), `.durafs-copy-${session.runtime.uniqueId()}`);
  try {
    await copyTo(draft);
    return await renameOnto(router, [draft, destination], { overwrite: true });
  } catch (error) {
    // It may never have been made, and the first failure is the one to report.
    await router.call("remove", draft, {}).catch(() => {});
    throw error;
  }
}

/** A 404 would say that the source is gone, when only a part of either tree has changed. */
function rethrowDisturbed(error: unknown): never {
  if (!hasCode(error, "ENOENT", "ENOTDIR", "EEXIST")) throw error;
  const detail = "the destination's parent is no folder, or a name changed during the copy";
  throw new HttpError(409, error.code, detail);
}
