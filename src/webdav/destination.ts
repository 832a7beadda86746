/** What COPY and MOVE have in common. */
import type { RenameArguments, Router } from "../../client-sdk/routing/router.ts";
import { isWithin, lastNameOf, parentOf, pathOf } from "../../protocol/model/absolute-paths.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { HttpError } from "../http/errors.ts";
import { forbidden, requireXmlName, rethrowMissingParent } from "./refusals.ts";
import type { DavRequest } from "./request.ts";

export async function destinationOf(dav: DavRequest): Promise<string> {
  const { request, urls } = dav;
  const sent = request.headers.get("Destination");
  if (!sent) throw new FsError("EINVAL", `a ${request.method} needs a Destination header`);
  const destination = urls.pathAt(sent, "Destination");
  if (destination === undefined) {
    // RFC 4918 section 9.8.5 gives 502 to a destination in another namespace.
    throw new HttpError(502, "EXDEV", `Destination: it is not below ${urls.hrefOf("/", true)}`);
  }
  await requireXmlName(dav, destination);
  return destination;
}

export function requireApart(source: string, destination: string): void {
  if (!isWithin(source, destination) && !isWithin(destination, source)) return;
  throw forbidden("the source and the destination are the same, or one is inside the other");
}

/**
 * Refuses two paths that overlap once their symlinks are resolved, and gives the resolved paths.
 */
export async function requireReallyApart({ router, path }: DavRequest, destination: string) {
  const [source, parent] = await Promise.all([
    router.resolve(path),
    router.resolve(parentOf(destination)).catch(rethrowMissingParent),
  ]);
  const real = [pathOf(source.names), pathOf([...parent.names, lastNameOf(destination)])] as const;
  requireApart(...real);
  return real;
}

export function destinationTaken(): HttpError {
  return new HttpError(412, "EEXIST", "the destination exists, and Overwrite is F");
}

export interface RenameRules extends Pick<RenameArguments, "ifMatch"> {
  overwrite: boolean;
  beforeReplacing?: () => Promise<void>;
}

/** One atomic rename. It tells whether something was replaced. */
export async function renameOnto(
  router: Router,
  [from, to]: readonly [string, string],
  { overwrite, ifMatch, beforeReplacing }: RenameRules,
): Promise<boolean> {
  try {
    await router.rename(from, to, { replace: "nothing", ifMatch });
    return false;
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
    if (!overwrite) throw destinationTaken();
  }
  await beforeReplacing?.();
  await router.rename(from, to, { replace: "anything", ifMatch });
  return true;
}
