import { FsError } from "../../../protocol/model/errors.ts";
import { confirmMtime, keepMtime, mtimeOf } from "../client-times.ts";
import { destinationOf } from "../destination.ts";
import { depthOf, mayOverwrite } from "../headers.ts";
import { whilePinned } from "../preconditions.ts";
import type { Method } from "../request.ts";
import { isFolder } from "../resources.ts";
import { copyOnto } from "../transfer/copying.ts";
import { examineEnds } from "../transfer/ends.ts";
import { notRemoved, rethrowDisturbed } from "../transfer/outcomes.ts";
import { planTransfer } from "../transfer/plan.ts";
import { removeVersions } from "../transfer/removal.ts";

export const copy: Method = async (dav) => {
  const { request, router } = dav;
  const isDeep = depthOf(request, ["0", "infinity"]) === "infinity";
  const overwrite = mayOverwrite(request);
  const destination = await destinationOf(dav);
  const mtime = mtimeOf(request);

  return whilePinned(dav, async ({ create, ifMatch }) => {
    if (create === "only") throw new FsError("ENOENT");
    const ends = await examineEnds(dav, destination, overwrite);
    const plan = await planTransfer(router, ends, "copy", isDeep).catch(rethrowDisturbed);
    const { replaced, leftovers } = await copyOnto(dav, ends, plan, { ifMatch, mtime });
    const failures = await removeVersions(router, leftovers);
    if (failures.length > 0) return notRemoved(dav.urls, failures);
    // Each change of its members moves a folder's time, so that is set last.
    const kept = isFolder(ends.source) ? await keepMtime(dav, ends.destination) : mtime;
    return new Response(null, { status: replaced ? 204 : 201, headers: confirmMtime(kept) });
  });
};
