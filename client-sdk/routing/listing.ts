/**
 * Lists a directory in pages. Each page is true of one instant, but the whole listing may not be.
 */
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { ListedEntry } from "../../protocol/wire/results.ts";
import type { PathOrInode, Router } from "./router.ts";

export interface ListingOptions {
  withStats?: boolean | undefined;
  notes?: string | undefined;
  signal?: AbortSignal | undefined;
}

/** A directory's entries, a page at a time. Later pages follow the directory through a rename. */
export async function* pagesOf(router: Router, path: PathOrInode, options: ListingOptions = {}) {
  const { withStats, notes, signal } = options;
  let page = (await router.call("list", path, { withStats, notes }, { signal })).value;
  const directory = { ino: page.ino, slot: page.slot };
  for (;;) {
    yield page.entries;
    if (!page.more) return;
    const args = { withStats, notes, after: page.entries.at(-1)?.name };
    try {
      page = (await router.call("list", directory, args, { signal })).value;
    } catch (error) {
      throw hasCode(error, "ESTALE") ? new FsError("ENOENT", "removed while being listed") : error;
    }
  }
}

export async function entriesOf(router: Router, path: PathOrInode): Promise<ListedEntry[]> {
  const entries: ListedEntry[] = [];
  for await (const page of pagesOf(router, path)) entries.push(...page);
  return entries;
}
