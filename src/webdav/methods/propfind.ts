import { toStatsFs } from "../../../client-sdk/node-api/stats.ts";
import { checkConditions } from "../../files/conditions.ts";
import { type Depth, depthOf } from "../headers.ts";
import { deadProperties } from "../properties/dead.ts";
import { isProtected, liveProperties, type Quota } from "../properties/live.ts";
import { answer, type Query, readQuery, wants } from "../properties/query.ts";
import { NamedRefusal } from "../refusals.ts";
import type { DavRequest, Method } from "../request.ts";
import { inspect, isFolder, membersOf, type Resource } from "../resources.ts";
import { multistatus } from "../xml/write.ts";

export const propfind: Method = async (dav) => {
  const { request, router, urls } = dav;
  const depth = depthOf(request, ["0", "1", "infinity"]);
  const query = await readQuery(request);
  const target = await inspect(router, dav.path);
  await checkConditions(dav.history, request, dav.path, target.stat);
  if (isFolder(target)) requireFiniteDepth(depth);
  const quota = isFolder(target) && isQuotaDue(dav, query, depth) ? await quotaOf(dav) : undefined;

  const describe = (resource: Resource) =>
    answer(query, urls.hrefOf(resource.path, isFolder(resource)), [
      ...liveProperties(resource, { urls, quota }, (key) => wants(query, key)),
      ...deadProperties(resource, (key) => wants(query, key) && !isProtected(key)),
    ]);
  async function* responses() {
    yield describe(target);
    if (depth === "0" || !isFolder(target)) return;
    for await (const member of membersOf(router, target)) yield describe(member);
  }
  return multistatus(responses());
};

/** RFC 4918 section 9.1 lets a server refuse, and has a request with no Depth mean infinity. */
export function requireFiniteDepth(depth: Depth): void {
  if (depth !== "infinity") return;
  const detail = "a folder is listed one level at a time: send Depth 0 or 1";
  throw new NamedRefusal(403, "EPERM", detail, "propfind-finite-depth");
}

/** Whether to report the quota. That takes a call to every shard, so listings leave it out. */
function isQuotaDue({ request, path }: DavRequest, { kind, named }: Query, depth: Depth): boolean {
  // Given a quota, some releases of macOS stall while mounting.
  if (depth !== "0" || request.headers.get("User-Agent")?.includes("WebDAVFS")) return false;
  const isNamed = [...named.keys()].some((key) => /^\{DAV:\}quota-\w+-bytes$/.test(key));
  // The `webdav` npm client looks for it among all the properties of the root.
  return isNamed || (kind !== "prop" && path === "/");
}

async function quotaOf({ router }: DavRequest): Promise<Quota> {
  const usages = await router.usageOfAllShards();
  const { bavail, bsize } = toStatsFs(usages, undefined);
  return {
    used: usages.reduce((sum, { bytes }) => sum + bytes, 0),
    available: Number(bavail) * Number(bsize),
  };
}
