/**
 * The kinds of change that make, move and remove names. Each does only what concerns this shard's
 * slots.
 */

import { FsError } from "../../../protocol/model/errors.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { ChangeOf } from "../../plans/changes.ts";
import type { CompactionQueue } from "../contents/compaction-queue.ts";
import type { Capacity } from "../rows/capacity.ts";
import type { Entries } from "../rows/entries.ts";
import type { Forwards } from "../rows/forwards.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { ChangeKinds } from "./change-kind.ts";
import type { InodeTransfer } from "./inode-transfer.ts";

interface Deps {
  slots: OwnedSlots;
  capacity: Capacity;
  entries: Pick<Entries, "get" | "require" | "anyIn">;
  forwards: Pick<Forwards, "add" | "remove">;
  compactions: Pick<CompactionQueue, "request">;
  transfer: Pick<InodeTransfer, "receive" | "discard">;
}

export function nameChanges({ slots, capacity, entries, forwards, compactions, transfer }: Deps) {
  const arrives = ({ from, to }: ChangeOf<"moveEntry">) =>
    slots.owns(to.slot) && !slots.owns(from.slot);

  return {
    changeName: {
      target: ({ keys, slot, vacates }) => ({ keys, touch: "name", slot, vacates }),
      stage: null,
      unstage: null,
      apply: null,
    },

    addDirectory: {
      target: null,
      stage({ parent, added }, growth) {
        if (slots.owns(parent.slot) || slots.owns(added.slot)) capacity.requireRoom();
        if (slots.owns(parent.slot)) growth.names++;
      },
      unstage: null,
      apply: (change, { directories }) => directories.add(change),
    },

    removeEntry: {
      target: null,
      stage({ parent, key }, growth) {
        if (!slots.owns(parent.slot)) return;
        growth.bytes -= entries.get(parent.id, key)?.size ?? 0;
        growth.names--;
      },
      unstage: null,
      apply({ parent, key }, { files }) {
        const entry = slots.owns(parent.slot) && entries.get(parent.id, key);
        if (entry) files.remove(entry);
      },
    },

    removeDirectory: {
      target: null,
      stage({ removed: { id, slot }, onlyIfEmpty }) {
        if (onlyIfEmpty && slots.owns(slot) && entries.anyIn(id)) throw new FsError("ENOTEMPTY");
      },
      unstage: null,
      apply: ({ removed }, { directories }) => directories.remove(removed.id),
    },

    moveEntry: {
      target: null,
      stage(change, _, { arriving }) {
        if (!arrives(change)) return;
        const rows = arriving.find(({ entry }) => entry.ino === change.ino);
        invariant(rows, "an entry that moves here comes with its rows");
        transfer.receive(rows);
      },
      unstage(change) {
        if (arrives(change)) transfer.discard(change.ino);
      },
      apply({ ino, from, fromKey, to, name, key }, { files, directories }) {
        const [ownsSource, ownsTarget] = [slots.owns(from.slot), slots.owns(to.slot)];
        if (!ownsSource && !ownsTarget) return;
        const entry = entries.require(ino, from.id, fromKey);
        if (ownsTarget) files.move(entry, { parent: to.id, name, key });
        else files.handOver(entry);

        if (ownsSource && from.id !== to.id) directories.touch(from.id);
        // Open handles ask for a file by its number, and find it by the forward that it leaves.
        if (!ownsTarget && entry.kind !== "directory") forwards.add(ino, to.slot);
        if (!ownsSource) forwards.remove(ino);
        // If the file was queued for compaction, that row has stayed on its old shard.
        if (!ownsSource && entry.extents > 0) compactions.request(ino);
      },
    },

    moveDirectory: {
      target: null,
      stage: null,
      unstage: null,
      apply: ({ id, chain, key }, { directories }) => directories.move(id, chain, key),
    },

    park: {
      target: null,
      stage: null,
      unstage: null,
      apply({ ino, from }, { files, directories }) {
        directories.park(ino);
        if (slots.owns(from.slot)) files.park(entries.require(ino));
      },
    },
  } satisfies Partial<ChangeKinds>;
}
