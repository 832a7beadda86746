/** The kinds of change by which a user's transaction writes files. */

import { endOf } from "../../../protocol/format/extents.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { checkFileSize } from "../../../protocol/model/rules.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { PutFile } from "../../plans/changes.ts";
import { requireFewExtents, requireShortBacklog } from "../contents/extent-editor.ts";
import type { Uploads } from "../contents/uploads.ts";
import { requireNotLive } from "../features/live-files/live-state.ts";
import type { WriteLocks } from "../features/transactions/write-locks.ts";
import type { Capacity } from "../rows/capacity.ts";
import type { Entries } from "../rows/entries.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { ChangeKinds } from "./change-kind.ts";

const EMPTY = { size: 0, extents: 0, backlog: 0, live: null };

interface Deps {
  runtime: Runtime;
  slots: OwnedSlots;
  capacity: Capacity;
  entries: Pick<Entries, "require">;
  uploads: Pick<Uploads, "requireOwner" | "pin" | "unpin" | "handOver">;
  writeLocks: Pick<WriteLocks, "release">;
}

export function fileChanges({ runtime, slots, capacity, entries, uploads, writeLocks }: Deps) {
  /**
   * Checks all that could fail, without editing anything, and says by how many bytes the file
   * grows.
   */
  function checkEdits({ ino, edits, target = "" }: PutFile): number {
    const old = ino === undefined ? EMPTY : entries.require(ino);
    if (ino === undefined || edits.some((edit) => typeof edit !== "number")) capacity.requireRoom();
    if (edits.length > 0 && edits[0] !== 0) requireNotLive(old, runtime.now());

    let { size, extents, backlog } = old;
    for (const edit of edits) {
      if (edit === 0) ({ extents, backlog } = EMPTY);
      size = typeof edit === "number" ? edit : Math.max(size, endOf(edit));
      checkFileSize(size);
      if (typeof edit === "number") continue;
      // At worst, a write adds an extent and cuts another in two.
      extents += 2;
      backlog += edit.data?.length ?? 0;
    }
    requireFewExtents(old.extents, extents);
    if (backlog > old.backlog) requireShortBacklog(backlog);
    return size - old.size + toUtf8(target).length;
  }

  return {
    putFile: {
      // A new file's target is in the `changeName` that comes before it.
      target: ({ ino, keys, parent: { slot } }) =>
        ino !== undefined && slots.owns(slot) ? { keys, touch: "inode", slot } : undefined,
      stage(change, growth) {
        if (!slots.owns(change.parent.slot)) return;
        growth.bytes += checkEdits(change);
        if (change.ino === undefined) growth.names++;
      },
      unstage: null,
      apply({ ino, parent, keys, name, target, edits, mode, uid, gid, atime, mtime }, { files }) {
        if (!slots.owns(parent.slot)) return;
        const edit = { edits, mode, uid, gid, atime, mtime, target };
        if (ino !== undefined) files.edit(entries.require(ino), edit);
        else files.create({ parent: parent.id, name, key: keys.at(-1) ?? name }, edit);
      },
    },

    takeUpload: {
      target: null,
      stage({ blob, slot, size, owner }) {
        if (!slots.owns(slot)) return;
        uploads.requireOwner(owner, blob);
        uploads.pin(blob, size);
      },
      unstage({ blob, slot }) {
        if (slots.owns(slot)) uploads.unpin(blob);
      },
      apply({ blob, slot }) {
        if (slots.owns(slot)) uploads.handOver(blob);
      },
    },

    unlock: {
      target: null,
      stage: null,
      unstage: null,
      apply: ({ holder }) => writeLocks.release(holder),
    },
  } satisfies Partial<ChangeKinds>;
}
