import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { storeBody, storedResponse } from "../../files/store-file.ts";
import { partsOf } from "../../http/bodies.ts";
import { confirmMtime, mtimeOf } from "../client-times.ts";
import { notAllowed } from "../options.ts";
import { evaluateIf } from "../preconditions.ts";
import { checksumsXattr, claimedChecksum, verified } from "../properties/checksums.ts";
import { requireXmlName, rethrowMissingParent } from "../refusals.ts";
import type { DavRequest, Method } from "../request.ts";

export const put: Method = async (dav) => {
  const { request, session, history, path, seen } = dav;
  if (dav.urls.endsInSlash) throw notAllowed("PUT", "EISDIR", "a folder is made by MKCOL");
  await requireXmlName(dav, path);
  const mtime = mtimeOf(request);
  const checksum = claimedChecksum(request);
  const body = checksum ? verified(wholeBody(dav), checksum) : wholeBody(dav);
  const stat = await storeBody(session, history, request, path, { body, mtime, seen }).catch(
    (error: unknown) => {
      if (hasCode(error, "EISDIR")) throw notAllowed("PUT", "EISDIR", "a folder has this name");
      return rethrowMissingParent(error);
    },
  );
  if (checksum) await keepChecksum(dav, stat, checksum.text);
  return storedResponse(stat, confirmMtime(mtime));
};

async function* wholeBody(dav: DavRequest): AsyncGenerator<Uint8Array> {
  let length = 0;
  for await (const part of partsOf(dav.request)) {
    length += part.length;
    yield part;
  }
  // Finder sends its files chunked, and tells their length this way.
  const expected = dav.request.headers.get("X-Expected-Entity-Length") ?? "";
  if (/^\d+$/.test(expected) && Number(expected) !== length) {
    throw new FsError("EPROTO", `X-Expected-Entity-Length: the body had ${length} bytes`);
  }
  // A long upload can outlast the lock that it began under.
  if (length > LIMITS.inlineFileBytes) await evaluateIf(dav);
}

/** The file is stored by now, so the PUT has succeeded even if its checksum cannot be noted. */
async function keepChecksum({ router, path }: DavRequest, stat: Stat, checksum: string) {
  const xattrs = [checksumsXattr(stat, checksum)];
  await router.call("annotate", path, { xattrs, ifMatch: stat.etag }).catch(() => {});
}
