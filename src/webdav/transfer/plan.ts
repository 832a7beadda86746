/** Reads the trees of a COPY or MOVE, so that one that cannot be done is refused before any write. */
import { join } from "../../../client-sdk/fs/walk/listing.ts";
import { listTree } from "../../../client-sdk/fs/walk/tree.ts";
import type { Router } from "../../../client-sdk/routing/router.ts";
import { CHUNK_BYTES } from "../../../protocol/format/chunks.ts";
import { isMountSlot } from "../../../protocol/format/slots.ts";
import { childOf, lastNameOf } from "../../../protocol/model/absolute-paths.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import { HttpError } from "../../http/errors.ts";
import { DAV_LIMITS } from "../limits.ts";
import { type Resource, XATTR_PREFIX } from "../resources.ts";
import type { Ends } from "./ends.ts";

export interface Planned {
  name: string;
  kind: Kind;
  size: number;
  /** A folder has no etag. */
  etag: string | undefined;
  isMounted: boolean;
  isLocked: boolean;
  /** The properties themselves are read again later, since a tree's may not fit in memory. */
  hasProperties: boolean;
  members: Planned[];
}

export interface Plan {
  source: Planned;
  /** What the destination has, if no rename can replace it whole. */
  old: Planned | undefined;
}

/** A `move` copies and then removes. A `rename` moves files one by one, inside one mount. */
export type Way = "copy" | "move" | "rename";

export async function planTransfer(
  router: Router,
  ends: Ends,
  way: Way,
  isDeep = true,
): Promise<Plan> {
  const { source, destination, old } = ends;
  const isIntoMount = ends.destinationMount !== undefined;
  const spent = { calls: 0, bytes: 0 };
  const spend = (calls: number, bytes: number) => {
    spent.calls += calls;
    spent.bytes += bytes;
    if (spent.calls > DAV_LIMITS.copyCalls || spent.bytes > DAV_LIMITS.copyBytes) throw tooLarge();
  };
  const admitNew = (entry: Planned) => {
    if (isIntoMount && entry.kind === "symlink") throw noSymlinks(entry.name);
    spend(callsFor(entry, way, isIntoMount), entry.size);
  };
  const admitOld = ({ kind }: Planned) => spend(kind === "directory" ? 2 : 1, 0);

  const planned = await readTree(router, source, isDeep, admitNew);
  const hasFolder = source.stat.kind === "directory" || old?.kind === "directory";
  if (!old || !isIntoMount || !hasFolder) return { source: planned, old: undefined };
  const oldTop = { path: destination, stat: old };
  return { source: planned, old: await readTree(router, oldTop, true, admitOld) };
}

export function lockedIn({ isLocked, members }: Planned, path: string): string[] {
  const below = members.flatMap((member) => lockedIn(member, childOf(path, member.name)));
  return isLocked ? [path, ...below] : below;
}

export function noSymlinks(name: string): HttpError {
  const detail = `${JSON.stringify(name)} is a symlink, and a mounted bucket has none`;
  return new HttpError(403, "ENOTSUP", detail);
}

async function readTree(
  router: Router,
  root: Pick<Resource, "path" | "stat"> & Partial<Resource>,
  isDeep: boolean,
  admit: (entry: Planned) => void,
): Promise<Planned> {
  const plan = ({ name, kind, stat, notes }: ListedEntry): Planned => {
    const planned = {
      name,
      kind,
      size: stat?.size ?? 0,
      etag: kind === "directory" ? undefined : stat?.etag,
      isMounted: stat !== undefined && isMountSlot(stat.slot),
      isLocked: (notes?.reservations.length ?? 0) > 0,
      hasProperties: notes?.xattrs.length !== 0,
      members: [],
    };
    admit(planned);
    return planned;
  };

  const top = plan({ ...root, name: lastNameOf(root.path), kind: root.stat.kind });
  if (!isDeep || top.kind !== "directory") return top;
  const folders = new Map([["", top]]);
  // A folder that has gone fails the request, since a copy with a gap would pass for a whole one.
  const listings = listTree(router, root.path, { wants: "stats", notes: XATTR_PREFIX, skips: [] });
  for await (const { below, entries } of listings) {
    for (const member of entries.map(plan)) {
      folders.get(below)?.members.push(member);
      if (member.kind === "directory") folders.set(join(below, member.name), member);
    }
  }
  return top;
}

/** The subrequests that it takes if none of its calls shares a frame. */
function callsFor(entry: Planned, way: Way, isIntoMount: boolean): number {
  const isFolder = entry.kind === "directory";
  // It is renamed into place, or taken back after a failure.
  const placing = isFolder ? 5 : 1;
  // A file is flushed and unlinked. An rmdir may be sent on to a coordinator.
  const removing = entry.isLocked ? 3 : 2;
  if (way === "rename") return placing + removing;
  const copying = callsToCopy(entry) + (isIntoMount ? placing : 0);
  if (way === "copy") return copying;
  const hasMetadata = !isFolder && entry.isMounted && isIntoMount;
  return copying + removing + (hasMetadata ? 1 : 0);
}

function callsToCopy({ kind, size, isMounted, hasProperties }: Planned): number {
  const properties = hasProperties ? 2 : 0;
  // A listing, and a mkdir that is sent on to a coordinator.
  if (kind === "directory") return 3 + properties;
  // A chunk is fetched, announced to its shard, and put.
  const upload = size > LIMITS.inlineFileBytes ? 1 + 3 * Math.ceil(size / CHUNK_BYTES) : 0;
  // Its mount is asked where it is, and even a small one is fetched from there.
  return 2 + upload + properties + (isMounted ? 2 : 0);
}

function tooLarge(): HttpError {
  const { copyBytes, copyCalls } = DAV_LIMITS;
  const files = `about ${copyCalls / 2} small files, and fewer with a mount`;
  const limit = `${copyBytes / 2 ** 30} GiB, or ${files}`;
  return new HttpError(
    403,
    "E2BIG",
    `one request copies at most ${limit}: move or copy it in parts`,
  );
}
