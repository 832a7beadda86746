import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS, MiB } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Listed } from "../../../protocol/wire/results.ts";
import { statOf } from "../namespace/stat.ts";
import type { Handler } from "../request.ts";

/** A page ends early once its notes are this long. */
const NOTES_PER_PAGE = MiB / 2;

export const list: Handler<"list"> = ({ store, resolve }, args) => {
  const { after, limit, withStats, notes: prefix } = args;
  const { ending, directory, keys } = resolve.inode(args.at, true);
  if (ending !== "self") throw new FsError("ENOTDIR");
  const { ino, slot } = directory;

  const isCacheable = !withStats && [after, limit, prefix].every((it) => it === undefined);
  const cached = isCacheable && store.trie.listing(ino);
  if (cached) return { ino, slot, entries: cached, more: false };

  const pageSize = limit ?? LIMITS.listPageEntries;
  const rows = store.entries.page(ino, keyOf(after ?? ""), pageSize + 1);
  const entries: Listed[] = [];
  let notesLength = 0;
  for (const row of rows) {
    if (entries.length === pageSize || notesLength > NOTES_PER_PAGE) break;
    const { name, kind, size, key } = row;
    const entry: Listed = { name, kind };
    entries.push(entry);
    if (kind === "directory") continue;
    if (withStats) entry.stat = statOf(row, kind, size, slot);
    if (prefix === undefined) continue;
    const xattrs = store.xattrs.texts(row.ino, prefix);
    entry.notes = { xattrs, reservations: store.reservations.on([...keys, key]) };
    notesLength += JSON.stringify(entry.notes).length;
  }
  const more = rows.length > entries.length;
  if (isCacheable && !more) store.trie.setListing(ino, entries);
  return { ino, slot, entries, more };
};
