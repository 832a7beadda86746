import { FsError } from "../../../protocol/model/errors.ts";
import { whilePinned } from "../preconditions.ts";
import { forbidden, requireFullDepth } from "../refusals.ts";
import type { Method } from "../request.ts";

/** A folder goes whole or not at all, so there is never a 207 to give. */
export const remove: Method = async (dav) => {
  const { router, path } = dav;
  if (path === "/") throw forbidden("the root of a volume cannot be deleted");
  await requireFullDepth(dav);
  await whilePinned(dav, async ({ create, ifMatch }, stat) => {
    if (create === "only") throw new FsError("ENOENT");
    if (stat && stat.kind !== "directory") await router.call("unlink", path, { ifMatch });
    else await router.call("remove", path, {});
  });
  return new Response(null, { status: 204 });
};
