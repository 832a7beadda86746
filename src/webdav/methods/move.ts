import { FsError, hasCode } from "../../../protocol/errors.ts";
import { statIfAny } from "../../http/conditions.ts";
import { confirmMtime, mtimeOf } from "../client-times.ts";
import { destinationOf, renameOnto, requireApart, requireReallyApart } from "../destination.ts";
import { mayOverwrite } from "../headers.ts";
import { whilePinned } from "../preconditions.ts";
import { requireFullDepth, rethrowMissingParent } from "../refusals.ts";
import type { DavRequest, Method } from "../request.ts";
import { copy } from "./copy.ts";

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

  const replaced = await whilePinned(dav, async (pin, stat) => {
    if (pin.create === "only") throw new FsError("ENOENT");
    // A folder's ETag is on another shard than its name, so a rename cannot check it.
    const ifMatch = stat?.kind === "directory" ? undefined : pin.ifMatch;
    try {
      return await renameOnto(router, [path, destination], { overwrite, ifMatch, beforeReplacing });
    } catch (error) {
      if (hasCode(error, "EXDEV")) return moveByCopy(dav, error);
      const isMissing = hasCode(error, "ENOENT", "ENOTDIR");
      if (isMissing && (await statIfAny(router, path, false))) rethrowMissingParent(error);
      throw error;
    }
  });
  return new Response(null, {
    status: replaced ? 204 : 201,
    headers: confirmMtime(await keepMtime(dav, destination)),
  });
};

/**
 * For the edge of a mount, since no WebDAV client falls back to a copy by itself. The original goes
 * only if it is still what was copied, which can be told of a file and of an empty folder.
 */
async function moveByCopy(dav: DavRequest, refusal: unknown) {
  const { router, path } = dav;
  const { kind, etag } = (await router.call("stat", path, { follow: false })).value;
  const isFolder = kind === "directory";
  const hasMembers = isFolder && (await router.call("list", path, {})).value.entries.length > 0;
  if (hasMembers || kind === "symlink") throw refusal;
  const { status } = await copy(dav);
  await (isFolder
    ? router.call("rmdir", path, {})
    : router.call("unlink", path, { ifMatch: etag }));
  return status === 204;
}

async function isLiveSymlink({ router, path }: DavRequest): Promise<boolean> {
  if ((await statIfAny(router, path, false))?.kind !== "symlink") return false;
  return (await statIfAny(router, path, true)) !== undefined;
}

/** The move has happened by now, so a time that cannot be set is only left unconfirmed. */
async function keepMtime({ request, router }: DavRequest, path: string) {
  const mtime = mtimeOf(request);
  try {
    if (mtime !== undefined) await router.call("setattr", path, { follow: true, mtime });
    return mtime;
  } catch (error) {
    if (error instanceof FsError) return undefined;
    throw error;
  }
}
