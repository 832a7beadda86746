/** What a plan's changes mean for one shard. */

import type { Extent } from "../../../protocol/format/extents.ts";
import { type Entry, nextCtime, type Xattr } from "../../../protocol/format/inode.ts";
import { toUtf8 } from "../../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR } from "../../../protocol/model/ephemeral.ts";
import { FsError } from "../../../protocol/model/errors.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import type { Prepare } from "../../plans/messages.ts";
import type { Ancestor, Change, Plan } from "../../plans/namespace.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import { ARRIVING } from "../rows/entries.ts";
import { putFile, stageFile } from "../transactions/put-file.ts";
import type { Store } from "../wiring.ts";

const EXTENT_BYTES = 100;

/** An entry with all its rows, on its way to another shard. */
export interface InodeRows {
  entry: Entry;
  extents: Extent[];
  xattrs: Xattr[];
}

export function cargoOf(store: Store, entry: Entry): InodeRows {
  if (entry.kind === "directory") return { entry, extents: [], xattrs: [] };
  const extents = store.extents.overlapping(entry.ino);
  return { entry, extents, xattrs: store.xattrs.all(entry.ino) };
}

/** Roughly, as it travels. */
export function cargoBytes(cargo: readonly (InodeRows | undefined)[]): number {
  const bytesOf = ({ entry, xattrs }: InodeRows) =>
    xattrs.reduce((sum, { value }) => sum + value.length, 0) +
    (entry.data.length + entry.backlog + EXTENT_BYTES * entry.extents);
  return cargo.reduce((sum, each) => sum + (each ? bytesOf(each) : 0), 0);
}

export function requireLightCargo(bytes: number): void {
  if (bytes <= LIMITS.transactionMovedBytes) return;
  const limit = `${LIMITS.transactionMovedBytes} bytes of small files`;
  throw new FsError("E2BIG", `a transaction moves at most ${limit}; move their directory instead`);
}

type Supplies = Pick<Prepare, "tokens" | "cargo">;

/** Does whatever can fail, so that `apply` cannot. Nothing that it stores is visible yet. */
export function stage(store: Store, { changes, paths, edited }: Plan, supplies: Supplies): void {
  store.subscribers.recall(paths, "name");
  if (edited) store.subscribers.recall(edited, "inode");
  const growth = { bytes: 0, names: 0 };
  for (const change of changes) {
    if (change.kind !== "putFile") stageChange(store, change, supplies);
    if (!("parent" in change) || !store.owns(change.parent.slot)) continue;
    if (change.kind === "putFile") growth.bytes += stageFile(store, change, supplies.tokens);
    if (change.kind === "removeEntry") {
      growth.bytes -= store.entries.get(change.parent.id, change.key)?.size ?? 0;
      growth.names--;
    } else if (change.kind === "addDirectory" || change.ino === undefined) {
      growth.names++;
    }
  }
  store.quota.requireGrowth(growth);
}

function stageChange(store: Store, change: Change, { tokens, cargo }: Supplies): void {
  if (change.kind === "changeName") {
    store.reservations.requireNaming(change.keys, tokens);
    store.mountPoints.requireNoneBelow(change.keys);
  } else if (change.kind === "attach") {
    if (!change.isAttached) return;
    store.mountPoints.requireEmpty(change.keys);
    // A mount keeps its own locks, and would not know of one that is held here.
    store.reservations.requireEdit(change.keys, []);
  } else if (change.kind === "mark") {
    store.reservations.requireEdit(change.keys, tokens);
  } else if (change.kind === "reserve") {
    if (change.grant.deep) store.mountPoints.requireNoneBelow(change.grant.keys);
    store.reservations.requireGrantable(change.grant);
  } else if (change.kind === "renew") {
    const { deep } = store.reservations.requireHeld(change.keys, change.token);
    // The first release granted such locks. They can be given up, but not prolonged.
    if (deep && change.expires !== null) store.mountPoints.requireNoneBelow(change.keys);
  } else if (change.kind === "addDirectory") {
    if (store.owns(change.parent.slot) || store.owns(change.added.slot)) store.requireRoom();
  } else if (change.kind === "removeDirectory") {
    const { id, slot } = change.removed;
    if (change.onlyIfEmpty && store.owns(slot) && store.entries.anyIn(id)) {
      throw new FsError("ENOTEMPTY");
    }
  } else if (change.kind === "moveEntry" && arrives(store, change)) {
    const rows = cargo.find(({ entry }) => entry.ino === change.ino);
    if (!rows) throw new Error(`inode ${change.ino} was sent here without its rows`);
    unload(store, rows);
  } else if (change.kind === "takeUpload" && store.owns(change.slot)) {
    store.uploads.requireOwner(change.owner, change.blob);
    store.uploads.pin(change.blob, change.size);
  }
}

/** Undoes `stage`. */
export function unstage(store: Store, change: Change): void {
  if (change.kind === "moveEntry" && arrives(store, change)) {
    store.entries.forget(store.entries.require(change.ino));
  } else if (change.kind === "takeUpload" && store.owns(change.slot)) {
    store.uploads.unpin(change.blob);
  }
}

export function apply(store: Store, change: Change): void {
  const { skeleton, entries } = store;
  switch (change.kind) {
    case "addDirectory": {
      const { chain, parent, added, name, mode } = change;
      if (store.owns(added.slot)) skeleton.add(chain, added, mode);
      if (!store.owns(parent.slot)) return;
      const place = { parent: parent.id, name, key: added.key };
      entries.insert({ ...entries.draft(place, "directory", added.id, mode), slot: added.slot });
      skeleton.touch(parent.id);
      return;
    }
    case "removeEntry": {
      const entry = store.owns(change.parent.slot) && entries.get(change.parent.id, change.key);
      if (!entry) return;
      entries.destroy(entry);
      skeleton.touch(change.parent.id);
      return;
    }
    case "removeDirectory": {
      const directory = skeleton.get(change.removed.id);
      if (directory) skeleton.remove(directory);
      return;
    }
    case "moveDirectory": {
      const directory = skeleton.get(change.id);
      if (directory) skeleton.move(directory, change.chain, change.key);
      return;
    }
    case "moveEntry":
      moveEntry(store, change);
      return;
    case "park":
      park(store, change.ino, change.from);
      return;
    case "putFile":
      if (store.owns(change.parent.slot)) putFile(store, change);
      return;
    case "takeUpload":
      if (store.owns(change.slot)) store.uploads.handOver(change.blob);
      return;
    case "attach":
      store.mountPoints.set(change.keys, change.mount, change.isAttached);
      return;
    case "mark":
      mark(store, change);
      return;
    case "unlock":
      store.writeLocks.release(change.holder);
      return;
    case "changeName":
      store.changed(change.keys, "name", change.slot);
      if (change.vacates) store.reservations.vacate(change.keys);
      return;
    case "reserve":
      store.reservations.grant(change.grant);
      return;
    case "renew":
      store.reservations.renew(change.token, change.expires);
  }
}

type MoveEntry = Extract<Change, { kind: "moveEntry" }>;

function moveEntry(store: Store, { ino, from, to, name, key }: MoveEntry): void {
  const { skeleton, entries, forwards } = store;
  const [ownsSource, ownsTarget] = [store.owns(from.slot), store.owns(to.slot)];
  if (!ownsSource && !ownsTarget) return;
  const entry = store.entries.require(ino);
  if (ownsTarget) {
    const place = { parent: to.id, key, name, ctime: nextCtime(entry, store.now()) };
    entries.move(entry, place);
    store.ephemera.redate({ ...entry, ...place });
    if (!ownsSource) forwards.remove(ino);
    // Its place in the queue for compaction stayed behind.
    if (!ownsSource && entry.extents > 0) store.compactions.request(ino);
    skeleton.touch(to.id);
  } else {
    entries.forget(entry);
    if (entry.kind !== "directory") forwards.add(ino, to.slot);
  }
  if (ownsSource && from.id !== to.id) skeleton.touch(from.id);
}

/** The mark is in every row of the directory, and its own shard has it as an xattr too. */
function mark(store: Store, { keys, ino, slot, ttl }: Extract<Change, { kind: "mark" }>): void {
  const { skeleton, entries, xattrs } = store;
  const entry = entries.byIno(ino);
  if (entry) entries.update(entry, { ...entry, ttl });
  const directory = skeleton.get(ino);
  if (!directory) return;
  skeleton.saveAttributes({ ...directory, ttl, ctime: nextCtime(directory, store.now()) });
  store.ephemera.review();
  if (!store.owns(slot)) return;
  if (ttl === null) xattrs.remove(ino, EPHEMERAL_XATTR);
  else xattrs.insert(ino, { name: EPHEMERAL_XATTR, value: toUtf8(String(ttl)) });
  store.changed(keys, "inode", slot);
}

function park(store: Store, ino: number, from: Ancestor): void {
  const directory = store.skeleton.get(ino);
  if (directory) store.skeleton.park(directory);
  if (!store.owns(from.slot)) return;
  const entry = store.entries.require(ino);
  const key = String(ino);
  store.entries.move(entry, { parent: ARRIVING, key, name: key, ctime: entry.ctime });
}

function arrives(store: Store, { from, to }: MoveEntry): boolean {
  return store.owns(to.slot) && !store.owns(from.slot);
}

function unload(store: Store, { entry, extents, xattrs }: InodeRows): void {
  const { ino } = entry;
  if (store.entries.byIno(ino))
    throw new EarlyReply(store.locks.turnAway("an earlier rename of it is still ending"));
  store.requireRoom();
  store.entries.forgetLeftOver(ino);
  store.entries.insert({ ...entry, parent: ARRIVING, key: String(ino) });
  for (const extent of extents) store.extents.insert(ino, extent);
  for (const xattr of xattrs) store.xattrs.insert(ino, xattr);
}
