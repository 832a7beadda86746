/** The handler that lists a directory, a page at a time. */

import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS, MiB } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import type { DavLocks } from "../features/dav-locks/dav-locks.ts";
import type { Handler } from "../handler.ts";
import { statOf } from "../namespace/stat.ts";
import type { Entries } from "../rows/entries.ts";
import type { Trie } from "../rows/trie.ts";
import type { Xattrs } from "../rows/xattrs.ts";

/** A page ends early once the xattrs and locks that come with it are this long. */
const NOTES_PER_PAGE = MiB / 2;

interface Deps {
  trie: Pick<Trie, "listing" | "setListing">;
  entries: Pick<Entries, "page">;
  xattrs: Pick<Xattrs, "texts">;
  davLocks: Pick<DavLocks, "on">;
}

export function listHandler({ trie, entries, xattrs, davLocks }: Deps): Handler<"list"> {
  return ({ resolve }, { at, after, limit, withStats, notes: prefix }) => {
    const { ending, directory, keys } = resolve.inode(at, true);
    if (ending !== "self") throw new FsError("ENOTDIR");
    const { ino, slot } = directory;

    const isPlain = !withStats && [after, limit, prefix].every((it) => it === undefined);
    const cached = isPlain && trie.listing(ino);
    if (cached) return { ino, slot, entries: cached, more: false };

    const pageSize = limit ?? LIMITS.listPageEntries;
    const rows = entries.page(ino, keyOf(after ?? ""), pageSize + 1);
    const page: ListedEntry[] = [];
    let notesLength = 0;
    for (const row of rows) {
      if (page.length === pageSize || notesLength > NOTES_PER_PAGE) break;
      const { name, kind, size, key } = row;
      const listed: ListedEntry = { name, kind };
      page.push(listed);
      if (kind === "directory") continue;
      if (withStats) listed.stat = statOf(row, kind, size, slot);
      if (prefix === undefined) continue;
      const reservations = davLocks.on([...keys, key]);
      listed.notes = { xattrs: xattrs.texts(row.ino, prefix), reservations };
      notesLength += JSON.stringify(listed.notes).length;
    }
    const more = rows.length > page.length;
    if (isPlain && !more) trie.setListing(ino, page);
    return { ino, slot, entries: page, more };
  };
}
