import { pagesOf } from "../../client-sdk/routing/listing.ts";
import type { Router } from "../../client-sdk/routing/router.ts";
import { childOf } from "../../protocol/model/absolute-paths.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { DavDetails, ListedEntry, Stat } from "../../protocol/wire/results.ts";
import { statIfAny } from "../files/conditions.ts";

/** What the names of the adapter's xattrs start with. */
export const XATTR_PREFIX = "dav:";

/** A file or a folder, with its stored properties and the locks that cover it. */
export interface Resource {
  path: string;
  stat: Stat;
  notes: DavDetails;
}

export function isFolder({ stat }: Resource): boolean {
  return stat.kind === "directory";
}

export async function inspect(router: Router, path: string): Promise<Resource> {
  return { path, ...(await router.call("inspect", path, { notes: XATTR_PREFIX })).value };
}

export async function inspectIfAny(router: Router, path: string): Promise<Resource | undefined> {
  try {
    return await inspect(router, path);
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR")) return undefined;
    throw error;
  }
}

/** What is in a folder. A symlink stands for its target, and is left out if it has none. */
export async function* membersOf(router: Router, folder: Resource): AsyncGenerator<Resource> {
  const inherited = folder.notes.reservations.filter(({ deep }) => deep);
  const describe = ({ name, kind, stat, notes }: ListedEntry) => {
    const path = childOf(folder.path, name);
    if (kind === "symlink") return targetOf(router, path);
    if (!stat || !notes) return inspectIfAny(router, path);
    return { path, stat, notes: { ...notes, reservations: [...inherited, ...notes.reservations] } };
  };
  const { ino, slot } = folder.stat;
  const pages = pagesOf(router, { ino, slot }, { withStats: true, notes: XATTR_PREFIX });
  for await (const page of pages) {
    // The members are asked about in one turn, so that the subfolders on one shard share a frame.
    const members = await Promise.all(page.map(describe));
    if (members.includes(undefined)) await requireUnmoved(router, folder);
    yield* members.filter((member) => member !== undefined);
  }
}

function targetOf(router: Router, path: string): Promise<Resource | undefined> {
  return inspectIfAny(router, path).catch((error: unknown) => {
    if (hasCode(error, "ELOOP", "ENAMETOOLONG", "EACCES")) return undefined;
    throw error;
  });
}

/**
 * Fails if the folder has moved. Its subfolders would seem deleted, and a sync tool would delete
 * them too.
 */
async function requireUnmoved(router: Router, folder: Resource) {
  if ((await statIfAny(router, folder.path))?.ino === folder.stat.ino) return;
  throw new FsError("ESTALE", "the folder was moved or removed while it was being read");
}
