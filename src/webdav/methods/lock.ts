import { pathOf } from "../../../protocol/model/absolute-paths.ts";
import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { DavLock } from "../../../protocol/wire/results.ts";
import { etagHeader, statIfAny } from "../../files/conditions.ts";
import { depthOf, lockSecondsOf, lockTokenOf } from "../headers.ts";
import { isLockToken, tokensIn } from "../if-header.ts";
import { whilePinned } from "../preconditions.ts";
import { activeLock } from "../properties/lock-discovery.ts";
import { locked, NamedRefusal, requireXmlName, rethrowMissingParent } from "../refusals.ts";
import type { DavRequest, Method } from "../request.ts";
import { inspect, inspectIfAny, isFolder } from "../resources.ts";
import { davChild, type Element, readXml, serialize } from "../xml/read.ts";
import { dav as davElement, xmlResponse } from "../xml/write.ts";

export const lock: Method = async (dav) => {
  const info = await readXml(dav.request, "lockinfo");
  return info ? grant(dav, info) : refresh(dav);
};

export const unlock: Method = async ({ request, router, path }) => {
  const token = lockTokenOf(request);
  const release = (root: string) => succeeds(router.call("renew", root, { token, seconds: 0 }));
  if (!isLockToken(token)) throw noSuchLock(409);
  if (!(await release(path))) {
    // Any URL that a lock covers will do to release it (RFC 4918 section 9.11).
    const davLocks = (await inspect(router, path)).notes.reservations;
    const held = davLocks.find((it) => it.token === token);
    if (!held || !(await release(held.path))) throw noSuchLock(409);
  }
  return new Response(null, { status: 204 });
};

async function grant(dav: DavRequest, info: Element): Promise<Response> {
  const { request, router, urls } = dav;
  const terms = {
    ...termsOf(info),
    token: `urn:uuid:${crypto.randomUUID()}`,
    deep: depthOf(request, ["0", "infinity"]) === "infinity",
    seconds: lockSecondsOf(request),
  };
  await requireXmlName(dav, dav.path);
  const { path, stat } = await lockRootOf(dav);
  const created = await whilePinned(dav, async ({ create, ifMatch }) => {
    const { value } = await router.call("reserve", path, { ...terms, create });
    // Nobody else can change it now, so this tells whether it changed before the lock was taken.
    if (ifMatch === undefined || (await statIfAny(router, path))?.etag === ifMatch) return value;
    await router.call("renew", path, { token: terms.token, seconds: 0 });
    throw new FsError("EPRECONDITION", "the file has changed");
  }).catch((error: unknown) => {
    if (hasCode(error, "EBUSY")) throw locked(dav, error, "no-conflicting-lock");
    return rethrowMissingParent(error);
  });

  const shown = activeLock(urls, { ...terms, path }, path, stat?.kind === "directory");
  return lockResponse(created ? 201 : 200, shown, {
    "Lock-Token": `<${terms.token}>`,
    ...(created && { ETag: etagHeader(created) }),
  });
}

function termsOf(info: Element): Pick<DavLock, "shared" | "owner"> {
  const scope = davChild(info, "lockscope");
  const shared = davChild(scope, "shared") !== undefined;
  const exclusive = davChild(scope, "exclusive") !== undefined;
  if (shared === exclusive || !davChild(davChild(info, "locktype"), "write")) {
    const expected = "a lockscope of exclusive or shared, and a locktype of write";
    throw new FsError("EINVAL", `a lockinfo needs ${expected}`);
  }
  const ownerElement = davChild(info, "owner");
  const owner = ownerElement ? serialize(ownerElement) : "";
  if (owner.length > LIMITS.reservationOwnerLength) {
    const limit = `${LIMITS.reservationOwnerLength} characters`;
    throw new FsError("E2BIG", `a lock's owner is at most ${limit}`);
  }
  return { shared, owner };
}

/** A write to a symlink goes to its target, so that is what has to be locked. */
async function lockRootOf({ router, path }: DavRequest) {
  const stat = await statIfAny(router, path, false);
  if (stat?.kind !== "symlink") return { path, stat };
  const target = pathOf((await router.resolve(path)).names);
  return { path: target, stat: await statIfAny(router, target) };
}

async function refresh({ request, router, urls, path, ifLists }: DavRequest): Promise<Response> {
  if (ifLists.length === 0) {
    throw new FsError("EINVAL", "a LOCK needs a lockinfo, or an If header with a lock to refresh");
  }
  const tokens = tokensIn(ifLists);
  const seconds = lockSecondsOf(request);
  const resource = await inspectIfAny(router, path);
  const held = resource?.notes.reservations.find(({ token }) => tokens.includes(token));
  if (!resource || !held) throw noSuchLock(412);
  const renewal = router.call("renew", held.path, { token: held.token, seconds });
  if (!(await succeeds(renewal))) throw noSuchLock(412);
  return lockResponse(200, activeLock(urls, { ...held, seconds }, path, isFolder(resource)));
}

async function succeeds(renewal: Promise<unknown>): Promise<boolean> {
  try {
    await renewal;
    return true;
  } catch (error) {
    if (hasCode(error, "ENOLCK")) return false;
    throw error;
  }
}

function lockResponse(status: number, shown: string, headers = {}): Response {
  return xmlResponse(status, "prop", davElement("lockdiscovery", shown), headers);
}

/** A refresh gets 412 (section 9.10.6), and an UNLOCK 409 (section 9.11.1). */
function noSuchLock(status: 409 | 412): NamedRefusal {
  const detail = "no lock with this token covers the URL";
  return new NamedRefusal(status, "ENOLCK", detail, "lock-token-matches-request-uri");
}
