import { FsError, hasCode } from "../../../protocol/model/errors.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { parseClientTime } from "../client-times.ts";
import { whilePinned } from "../preconditions.ts";
import { CHECKSUMS_XATTR, checksumsXattr, OWNCLOUD } from "../properties/checksums.ts";
import { storedForm, xattrOf } from "../properties/dead.ts";
import { isProtected } from "../properties/live.ts";
import { keyOf, propertyNameOf, requireFewProperties, WIN32_MTIME } from "../properties/names.ts";
import type { DavRequest, Method } from "../request.ts";
import { childrenOf, davChild, type Element, isDav, nameOf, readXml } from "../xml/read.ts";
import {
  dav as davElement,
  element,
  escapeXml,
  multistatus,
  propstat,
  responseFor,
  type XmlName,
} from "../xml/write.ts";

interface Refusal {
  status: 403 | 409 | 507;
  reason: string;
}

/** What one instruction comes to. */
interface Edit {
  name: XmlName;
  xattr?: [string, string | null];
  mtime?: number;
  refusal?: Refusal;
}

/** WinSCP's and rclone's ways to set the time. Nothing else is stored for them. */
const MTIMES = ["{DAV:}getlastmodified", "{DAV:}lastmodified"];
const CHECKSUMS = `{${OWNCLOUD}}checksums`;
const PROTECTED: Refusal = { status: 403, reason: "the server keeps this property" };
const NO_TIME: Refusal = { status: 409, reason: "expected an HTTP date, or Unix seconds" };

export const proppatch: Method = async (dav) => {
  const { request, router, urls, path } = dav;
  const instructions = await readInstructions(request);
  return whilePinned(dav, async ({ create, ifMatch }) => {
    if (create === "only") throw new FsError("ENOENT");
    const hasChecksums = instructions.some(({ property }) => keyOf(nameOf(property)) === CHECKSUMS);
    const stat = hasChecksums
      ? (await router.call("stat", path, { follow: true })).value
      : undefined;
    const edits = instructions.map(({ property, isSet }) => editOf(property, isSet, stat));
    const outcome = edits.some(({ refusal }) => refusal) ? edits : await apply(dav, edits, ifMatch);
    return multistatus([responseFor(urls.hrefOf(path, urls.endsInSlash), report(outcome))]);
  });
};

async function readInstructions(request: Request) {
  const root = await readXml(request, "propertyupdate");
  const steps = (root ? childrenOf(root) : []).filter(
    (it) => isDav(it, "set") || isDav(it, "remove"),
  );
  if (steps.length === 0) {
    throw new FsError("EINVAL", "a PROPPATCH needs a propertyupdate with a set or a remove");
  }
  const instructions = steps.flatMap((step) => {
    const list = davChild(step, "prop");
    const isSet = isDav(step, "set");
    return list ? childrenOf(list).map((property) => ({ property, isSet })) : [];
  });
  requireFewProperties(instructions);
  return instructions;
}

/** `stat` is the version that checksums are taken to be of, if the request has any. */
function editOf(property: Element, isSet: boolean, stat: Stat | undefined): Edit {
  const name = propertyNameOf(property);
  const key = keyOf(name);
  const text = property.textContent?.trim() ?? "";
  if (stat && key === CHECKSUMS) {
    return { name, xattr: isSet ? checksumsXattr(stat, text) : [CHECKSUMS_XATTR, null] };
  }
  const stored = (): Edit => ({
    name,
    xattr: [xattrOf(name), isSet ? storedForm(property) : null],
  });
  if (isSet && (MTIMES.includes(key) || key === WIN32_MTIME)) {
    const mtime = parseClientTime(text);
    if (mtime === undefined) return { name, refusal: NO_TIME };
    return key === WIN32_MTIME ? { ...stored(), mtime } : { name, mtime };
  }
  return isProtected(key) ? { name, refusal: PROTECTED } : stored();
}

/** Makes all the edits or none, and gives them back with what refused them. */
async function apply({ router, path }: DavRequest, edits: Edit[], ifMatch: string | undefined) {
  const xattrs = edits.flatMap(({ xattr }) => (xattr ? [xattr] : []));
  const mtime = edits.findLast((edit) => edit.mtime !== undefined)?.mtime;
  try {
    await router.call("annotate", path, { xattrs, mtime, ifMatch });
    return edits;
  } catch (error) {
    if (!hasCode(error, "E2BIG", "EDQUOT", "ENOSPC", "ERANGE")) throw error;
    const refusal: Refusal = { status: 507, reason: error.detail ?? error.message };
    // The shard does not say which edit failed. A removal can fail too, if its name is too long.
    const suspects = edits.filter(({ xattr }) => xattr?.[1] || (xattr && error.code === "ERANGE"));
    if (suspects.length === 0) throw error;
    return edits.map((edit) => (suspects.includes(edit) ? { ...edit, refusal } : edit));
  }
}

/** One propstat for each refusal, and one for all else. A name that came twice is given once. */
function report(edits: readonly Edit[]): string {
  const byName = new Map<string, Edit>();
  for (const edit of edits) {
    if (!byName.get(keyOf(edit.name))?.refusal) byName.set(keyOf(edit.name), edit);
  }
  const groups = Map.groupBy(byName.values(), ({ refusal }) => refusal);
  return Array.from(groups, ([refusal, group]) => {
    const names = group.map(({ name }) => element(name));
    if (!refusal) return propstat(groups.size === 1 ? 200 : 424, names);
    const condition = davElement("error", davElement("cannot-modify-protected-property"));
    const reason = davElement("responsedescription", escapeXml(refusal.reason));
    return propstat(refusal.status, names, refusal === PROTECTED ? condition + reason : reason);
  }).join("");
}
