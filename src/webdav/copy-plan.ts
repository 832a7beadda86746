/** Reads the tree that a COPY is to make, so that one too large is refused before any write. */
import { Crew } from "../../client-sdk/crew.ts";
import { pagesOf } from "../../client-sdk/routing/listing.ts";
import type { Router } from "../../client-sdk/routing/router.ts";
import { childOf, lastNameOf } from "../../protocol/absolute-paths.ts";
import { CHUNK_BYTES } from "../../protocol/chunks.ts";
import { LIMITS } from "../../protocol/limits.ts";
import type { Kind, Listed } from "../../protocol/results.ts";
import { HttpError } from "../http/errors.ts";
import { DAV_LIMITS } from "./limits.ts";
import { type Resource, XATTR_PREFIX } from "./resources.ts";

export interface Planned {
  name: string;
  kind: Kind;
  size: number;
  /** The properties themselves are read again later, since a tree's may not fit in memory. */
  hasProperties: boolean;
  members: Planned[];
}

const PARALLEL_LISTINGS = 8;

export async function planCopy(router: Router, source: Resource, isDeep: boolean) {
  const spent = { calls: 0, bytes: 0 };
  const plan = ({ name, kind, stat, notes }: Listed): Planned => {
    const hasProperties = notes?.xattrs.length !== 0;
    const planned = { name, kind, size: stat?.size ?? 0, hasProperties, members: [] };
    spent.calls += callsFor(planned);
    spent.bytes += planned.size;
    if (spent.calls > DAV_LIMITS.copyCalls || spent.bytes > DAV_LIMITS.copyBytes) throw tooLarge();
    return planned;
  };

  const crew = new Crew(PARALLEL_LISTINGS, undefined);
  const explore = async (folder: Planned, path: string): Promise<void> => {
    for await (const page of pagesOf(router, path, { withStats: true, notes: XATTR_PREFIX })) {
      folder.members.push(...page.map(plan));
    }
    for (const member of folder.members.filter(({ kind }) => kind === "directory")) {
      await crew.share(() => explore(member, childOf(path, member.name)));
    }
  };

  const top = plan({ ...source, name: lastNameOf(source.path), kind: source.stat.kind });
  if (isDeep && top.kind === "directory") await crew.finish(() => explore(top, source.path));
  return top;
}

/** The subrequests that it takes if none of its calls shares a frame. */
function callsFor({ kind, size, hasProperties }: Planned): number {
  const properties = hasProperties ? 2 : 0;
  // A listing, and a mkdir that is sent on to a coordinator.
  if (kind === "directory") return 3 + properties;
  // A chunk is fetched, announced to its shard, and put.
  const upload = size > LIMITS.inlineFileBytes ? 1 + 3 * Math.ceil(size / CHUNK_BYTES) : 0;
  return 2 + upload + properties;
}

function tooLarge(): HttpError {
  const { copyBytes, copyCalls } = DAV_LIMITS;
  const limit = `${copyBytes / 2 ** 30} GiB, or about ${copyCalls / 2} small files`;
  return new HttpError(403, "E2BIG", `one COPY takes at most ${limit}: copy it in parts`);
}
