import { type Entry, type EntryHead, modified, nextCtime } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { FileContents } from "../contents/file-contents.ts";
import type { Garbage } from "../contents/garbage.ts";
import { ARRIVING, type Entries, emptyEntry, type NewName } from "../rows/entries.ts";
import type { Skeleton } from "../rows/skeleton.ts";
import type { Totals } from "../rows/totals.ts";
import type { Effects, FileEdit } from "./effects.ts";

/** What editing a file needs to know of expiry. See `features/expiry/deadlines.ts`. */
interface FileDeadlines {
  withDeadline(file: Entry): Entry;
  refresh(file: Entry): Entry;
}

export interface NewFile extends FileEdit {
  /** With a target, it is a symlink. */
  target?: string | undefined;
}

interface Deps {
  runtime: Runtime;
  entries: Entries;
  totals: Pick<Totals, "newIno">;
  skeleton: Pick<Skeleton, "touch">;
  contents: Pick<FileContents, "edit">;
  garbage: Pick<Garbage, "freeFile">;
  deadlines: FileDeadlines;
  effects: Effects;
}

/**
 * Creates, edits, moves and removes files. Handlers, commits, expiry and mounts all do that through
 * this class, inside a change. It checks nothing, and cannot be refused: the caller has done that.
 * Symlinks count as files here, and `move` and `remove` also take a directory's entry.
 */
export class Files {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  create(at: NewName, edit: NewFile): Entry {
    const file = this.adopt(at, edit);
    this.#deps.skeleton.touch(at.parent, file.birthtime);
    return file;
  }

  /** Adds a file that has been in a mounted bucket all along, so its directory's times stay. */
  adopt(at: NewName, edit: NewFile): Entry {
    const { entries, totals } = this.#deps;
    const file = this.#build(at, totals.newIno(), edit);
    entries.insert(file);
    return file;
  }

  edit(before: Entry, edit: FileEdit): Entry {
    const { runtime, entries, contents, deadlines, effects } = this.#deps;
    const { edits = [], live, ttl } = edit;
    const now = runtime.now();
    const isWritten = edits.length > 0;
    const changed = isWritten
      ? { ...before, ...contents.edit(before, edits), ...modified(before, now), live: null }
      : { ...before, ctime: nextCtime(before, now) };
    // An ephemeral file's time to live starts again when it is written, or its live writer ends.
    const hasNewDeadline =
      isWritten || ttl !== undefined || (live !== undefined && before.expires !== null);
    const edited = withAttributes(changed, edit);
    const entry = hasNewDeadline ? deadlines.withDeadline(edited) : edited;
    effects.record({ kind: "edited", before, entry, edit });
    entries.update(before, entry);
    return entry;
  }

  /**
   * Gives an entry a new name in a directory of this shard. Only that directory's times move on.
   */
  move(before: Entry, to: NewName): void {
    const { runtime, entries, skeleton, deadlines, effects } = this.#deps;
    const moved = entries.move(before, { ...to, ctime: nextCtime(before, runtime.now()) });
    effects.record({ kind: "moved", before, entry: deadlines.refresh(moved) });
    skeleton.touch(to.parent);
  }

  /** Renames a mounted file that has lost its name in a conflict. No times move on. */
  setAside(before: Entry, to: NewName): void {
    const entry = this.#deps.entries.move(before, { ...to, ctime: before.ctime });
    this.#deps.effects.record({ kind: "moved", before, entry });
  }

  /** Takes an entry's name away until it is moved, later in the same change. */
  park(entry: Entry): void {
    const key = String(entry.ino);
    this.#deps.effects.record();
    this.#deps.entries.move(entry, { parent: ARRIVING, key, name: key, ctime: entry.ctime });
  }

  /** Deletes the rows of an entry that has moved to another shard. Its chunks go with it. */
  handOver(entry: Entry): void {
    this.#deps.effects.record();
    this.#deps.entries.delete(entry);
  }

  /**
   * Removes an entry for good. A directory that is about to go too need not have its times moved
   * on.
   */
  remove(entry: Entry, { touchesParent = true } = {}): void {
    this.#deps.effects.record({ kind: "removed", entry });
    this.reclaim(entry);
    if (touchesParent) this.#deps.skeleton.touch(entry.parent);
  }

  /**
   * Deletes an entry that no path leads to any more, and frees its chunks. It may run outside a
   * change.
   */
  reclaim(entry: EntryHead): void {
    const { entries, garbage } = this.#deps;
    if (entry.extents > 0 && !entries.isLeftOver(entry)) garbage.freeFile(entry.ino);
    entries.delete(entry);
  }

  #build(at: NewName, ino: number, edit: NewFile): Entry {
    const { runtime, contents, deadlines, effects } = this.#deps;
    const { target, edits = [] } = edit;
    let entry: Entry;
    if (target === undefined) {
      const empty = emptyEntry(at, "file", ino, 0o644, runtime.now());
      const filled = { ...empty, ...contents.edit(empty, edits) };
      entry = deadlines.withDeadline(withAttributes(filled, edit));
    } else {
      const empty = emptyEntry(at, "symlink", ino, 0o777, runtime.now());
      const data = toUtf8(target);
      entry = withAttributes({ ...empty, data, size: data.length }, edit);
    }
    effects.record({ kind: "created", entry, edit });
    return entry;
  }
}

function withAttributes(file: Entry, edit: FileEdit): Entry {
  const { mode = file.mode, atime = file.atime, mtime = file.mtime } = edit;
  const { uid = file.uid, gid = file.gid, ttl = file.ttl, live = file.live } = edit;
  return { ...file, mode, uid, gid, atime, mtime, ttl, live };
}
