import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { statIfAny } from "../../files/conditions.ts";
import { confirmMtime, keepMtime } from "../client-times.ts";
import { destinationOf, renameOnto, requireApart, requireReallyApart } from "../destination.ts";
import { mayOverwrite } from "../headers.ts";
import { whilePinned } from "../preconditions.ts";
import { requireFullDepth, rethrowMissingParent } from "../refusals.ts";
import type { DavRequest, Method } from "../request.ts";
import { type Moved, moveInSteps } from "../transfer/moving.ts";
import { notRemoved } from "../transfer/outcomes.ts";

export const move: Method = async (dav) => {
  const { request, router, path } = dav;
  const overwrite = mayOverwrite(request);
  const destination = await destinationOf(dav);
  requireApart(path, destination);
  await requireFullDepth(dav);
  // To a client a symlink is its target, and moving it onto that would leave only the link.
  const beforeReplacing = async () => {
    if (await isLiveSymlink(dav)) await requireReallyApart(dav, destination);
  };

  const { replaced, failures } = await whilePinned(dav, async (pin, stat): Promise<Moved> => {
    if (pin.create === "only") throw new FsError("ENOENT");
    // A folder's ETag is on another shard than its name, so a rename cannot check it.
    const ifMatch = stat?.kind === "directory" ? undefined : pin.ifMatch;
    const rules = { overwrite, ifMatch, beforeReplacing };
    try {
      return { replaced: await renameOnto(router, [path, destination], rules), failures: [] };
    } catch (error) {
      if (hasCode(error, "EXDEV")) return moveInSteps(dav, destination, rules);
      const isMissing = hasCode(error, "ENOENT", "ENOTDIR");
      if (isMissing && (await statIfAny(router, path, false))) rethrowMissingParent(error);
      throw error;
    }
  });
  if (failures.length > 0) return notRemoved(dav.urls, failures);
  return new Response(null, {
    status: replaced ? 204 : 201,
    headers: confirmMtime(await keepMtime(dav, destination)),
  });
};

async function isLiveSymlink({ router, path }: DavRequest): Promise<boolean> {
  if ((await statIfAny(router, path, false))?.kind !== "symlink") return false;
  return (await statIfAny(router, path, true)) !== undefined;
}
