/**
 * The one walk of a tree, on which all recursive reads are built. The client leads it, from each
 * directory's entries to its subdirectories. The shards' scans only save it the round trips, so it
 * stays right whatever they leave out.
 */
import { isMountSlot } from "../../../protocol/format/slots.ts";
import { hasCode } from "../../../protocol/model/errors.ts";
import { followSignal } from "../../concurrency/follow-signal.ts";
import type { Inode, Router } from "../../routing/router.ts";
import { PathWalk } from "./by-path.ts";
import { addSubdirectories, type Listing, type Pending, type TreeOptions } from "./listing.ts";
import { Prefetcher } from "./prefetcher.ts";

/**
 * Lists the directory `top` and every directory below it. Parents come before their children, and
 * the directories of one depth come in the order of their keys. No symlink below the top is followed.
 * Each listing is true of one instant, but the whole walk is not.
 *
 * @example
 * for await (const { below, stat, entries, isFirst } of listTree(router, "/src", { wants: "stats" }))
 */
export async function* listTree(
  router: Router,
  top: string,
  options: TreeOptions,
): AsyncGenerator<Listing, void> {
  const { enters, skips: _, onError: __, notes, signal, ...args } = options;
  const byPath = new PathWalk(router, top, options);
  const map = notes === undefined ? router.shardMap() : undefined;
  const inode = map && (await findDirectory(router, top, signal));
  const pending: Pending[] = [{ below: "", keys: [], inode }];
  if (!map || !inode) return yield* byPath.from({ below: "", keys: [] });

  const { controller, detach } = followSignal(signal);
  const prefetcher = new Prefetcher(router, map, { ...args, top: inode.ino }, controller.signal);
  try {
    for (let directory = pending.pop(); directory; directory = pending.pop()) {
      const { below, keys, inode } = directory;
      if (enters && below !== "" && !(await enters(below))) continue;
      const subdirectories: Pending[] = [];
      let after: string | undefined;
      do {
        signal?.throwIfAborted();
        const listing = inode && (await prefetcher.take(inode, { keys, after }));
        if (!listing) {
          yield* byPath.from({ ...directory, after });
          break;
        }
        const { ino, stat, entries, totals, until } = listing;
        const ends = { isFirst: after === undefined, isLast: until === undefined };
        addSubdirectories(subdirectories, directory, entries, options);
        yield { below, depth: keys.length, ino, stat, entries, totals, ...ends };
        after = until;
      } while (after !== undefined);
      for (const subdirectory of subdirectories.reverse()) pending.push(subdirectory);
    }
  } finally {
    detach();
    controller.abort();
  }
}

/** Gives nothing if the directory has to be listed by its path. */
async function findDirectory(
  router: Router,
  path: string,
  signal: AbortSignal | undefined,
): Promise<Inode | undefined> {
  try {
    // The slash takes the call straight to the directory's owner, and refuses anything else.
    const at = path === "" || path.endsWith("/") ? path : `${path}/`;
    const { ino, slot } = (await router.call("stat", at, { follow: true }, { signal })).value;
    return isMountSlot(slot) ? undefined : { ino, slot };
  } catch (error) {
    // The slash may have been one byte too many.
    if (hasCode(error, "ENAMETOOLONG")) return undefined;
    throw error;
  }
}
