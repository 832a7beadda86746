import { isMountSlot } from "../../../protocol/format/slots.ts";
import { parentOf } from "../../../protocol/model/absolute-paths.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import type { Stat } from "../../../protocol/wire/results.ts";
import { statIfAny } from "../../files/conditions.ts";
import { TryAgain } from "../../http/errors.ts";
import { destinationTaken, requireReallyApart } from "../destination.ts";
import type { DavRequest } from "../request.ts";
import { inspect, type Resource } from "../resources.ts";

/**
 * Both ends of a COPY or MOVE. Their paths have no symlinks, since the request might replace one.
 */
export interface Ends {
  source: Resource;
  destination: string;
  /** What the destination has now. */
  old: Stat | undefined;
  overwrite: boolean;
  /** The slots of the mounts that they are in, if any. */
  sourceMount: number | undefined;
  destinationMount: number | undefined;
}

/** Refuses a destination that may not be overwritten, before anything has changed. */
export async function examineEnds(
  dav: DavRequest,
  asked: string,
  overwrite: boolean,
): Promise<Ends> {
  const { router } = dav;
  const [from, destination] = await requireReallyApart(dav, asked);
  const [source, old, parent] = await Promise.all([
    inspect(router, from),
    statIfAny(router, destination, false),
    statIfAny(router, parentOf(destination)),
  ]);
  if (old && !overwrite) throw destinationTaken();
  if (old) await requireRemovable(dav, destination);
  const [sourceMount, destinationMount] = [mountOf(source.stat), mountOf(parent)];
  return { source, destination, old, overwrite, sourceMount, destinationMount };
}

/** Throws what a removal would, for a lock, a scope, a mount point or a read-only bucket. */
export async function requireRemovable({ router }: DavRequest, path: string): Promise<void> {
  try {
    await router.call("removable", path, {});
  } catch (error) {
    if (hasCode(error, "ENOTSUP")) throw new TryAgain("the volume is being upgraded");
    // Somebody else has just removed it, and the next step will find that out.
    if (!hasCode(error, "ENOENT")) throw error;
  }
}

function mountOf(stat: Stat | undefined): number | undefined {
  return stat && isMountSlot(stat.slot) ? stat.slot : undefined;
}
