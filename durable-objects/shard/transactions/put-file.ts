/** A transaction's change to one file, on the shard where the file ends up. */

import { endOf } from "../../../protocol/format/extents.ts";
import { type Entry, modified, nextCtime } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { checkFileSize } from "../../../protocol/model/rules.ts";
import type { PutFile } from "../../plans/namespace.ts";
import { ExtentEditor, requireFewExtents, requireShortBacklog } from "../contents/extent-editor.ts";
import { requireNotLive } from "../features/live-files/live-state.ts";
import type { Store } from "../wiring.ts";

const EMPTY = { size: 0, extents: 0, backlog: 0, live: null };

/** Checks all that could fail, and says by how many bytes the file will grow. */
export function stageFile(store: Store, change: PutFile, tokens: readonly string[]): number {
  const { ino, keys, edits } = change;
  const old = ino === undefined ? EMPTY : store.entries.require(ino);
  store.reservations.requireEdit(keys, tokens);
  if (ino === undefined || edits.some((edit) => typeof edit !== "number")) store.requireRoom();

  if (edits.length > 0 && edits[0] !== 0) requireNotLive(old, store.now());

  let { size, extents, backlog } = old;
  for (const edit of edits) {
    if (edit === 0) ({ extents, backlog } = EMPTY);
    size = typeof edit === "number" ? edit : Math.max(size, endOf(edit));
    checkFileSize(size);
    if (typeof edit === "number") continue;
    // At worst it cuts another in two.
    extents += 2;
    backlog += edit.data?.length ?? 0;
  }
  requireFewExtents(old.extents, extents);
  if (backlog > old.backlog) requireShortBacklog(backlog);
  const { target = "" } = change;
  return size - old.size + toUtf8(target).length;
}

export function putFile(store: Store, change: PutFile): void {
  const { ino, parent, keys, edits } = change;
  const old = ino === undefined ? draft(store, change) : store.entries.require(ino);
  const editor = new ExtentEditor(store, old);
  for (const edit of edits) {
    if (typeof edit === "number") editor.truncate(edit);
    else editor.write(edit);
  }
  const now = store.now();
  const times =
    edits.length > 0 ? { ...modified(old, now), live: null } : { ctime: nextCtime(old, now) };
  const edited = { ...old, ...editor.finish(), ...(ino !== undefined && times) };
  const { mode = edited.mode, atime = edited.atime, mtime = edited.mtime } = change;
  const revised = { ...edited, mode, atime, mtime };
  const isWritten = old.kind === "file" && (ino === undefined || edits.length > 0);
  const file = isWritten ? store.ephemera.dated(revised) : revised;
  if (ino === undefined) {
    store.entries.insert(file);
    store.skeleton.touch(parent.id);
  } else {
    store.entries.update(old, file);
    store.changed(keys, "inode", parent.slot);
  }
}

function draft({ entries, totals }: Store, { parent, name, keys, target }: PutFile): Entry {
  const place = { parent: parent.id, name, key: keys.at(-1) ?? name };
  if (target === undefined) return entries.draft(place, "file", totals.newIno(), 0o644);
  const data = toUtf8(target);
  return { ...entries.draft(place, "symlink", totals.newIno(), 0o777), data, size: data.length };
}
