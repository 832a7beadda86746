import { mountSlot } from "../../../../protocol/format/slots.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import { startsWith } from "../../../../protocol/model/path.ts";
import { EarlyReply } from "../../../rpc/early-reply.ts";
import type { Store } from "../../wiring.ts";

type Keys = readonly string[];

/** The paths at which buckets are mounted. Every shard has them all, and sends callers on from there. */
export class MountPoints {
  readonly #store: Store;
  #all: { keys: Keys; mount: number }[] = [];

  constructor(store: Store) {
    this.#store = store;
    this.reload();
    store.db.addListener(this);
  }

  redirect(keys: Keys): void {
    for (const point of this.#all) {
      if (!startsWith(keys, point.keys)) continue;
      throw new EarlyReply({
        kind: "elsewhere",
        depth: point.keys.length,
        slot: mountSlot(point.mount),
      });
    }
  }

  /** A mount keeps its path, so the directories above it keep theirs. */
  requireNoneBelow(keys: Keys): void {
    const point = this.#all.find((it) => startsWith(it.keys, keys));
    if (point)
      throw new FsError("EBUSY", `${JSON.stringify(`/${point.keys.join("/")}`)} is a mount point`);
  }

  /** A mount would hide what is in the directory. */
  requireEmpty(keys: Keys): void {
    const { skeleton, entries } = this.#store;
    const directory = skeleton.find(keys);
    if (directory && this.#store.owns(directory.slot) && entries.anyIn(directory.ino)) {
      throw new FsError("ENOTEMPTY", "a bucket is mounted at an empty directory");
    }
  }

  set(keys: Keys, mount: number, isAttached: boolean): void {
    const { db, versions, watches } = this.#store;
    // A request may be repeated, and a mount that was refused is detached all the same.
    if (this.#all.some((point) => point.mount === mount) === isAttached) return;
    if (isAttached)
      db.run("INSERT OR REPLACE INTO mount_points VALUES (?, ?)", keys.join("/"), mount);
    else db.run("DELETE FROM mount_points WHERE mount = ?", mount);
    this.reload();
    versions.changed(keys, "name");
    watches.logMounting(keys, { slot: mountSlot(mount), isAttached }, this.#ownSlotAbove(keys));
  }

  /** The mounts that a recursive watch of a path sees into. */
  seenFrom(keys: Keys): { slot: number; isLoggedHere: boolean }[] {
    return this.#all
      .filter((point) => startsWith(point.keys, keys) || startsWith(keys, point.keys))
      .map((point) => ({
        slot: mountSlot(point.mount),
        isLoggedHere: this.#ownSlotAbove(point.keys) !== undefined,
      }));
  }

  afterRollback(): void {
    this.reload();
  }

  reload(): void {
    const rows = this.#store.db.all<{ path: string; mount: number }>("SELECT * FROM mount_points");
    this.#all = rows.map(({ path, mount }) => ({ keys: path.split("/"), mount }));
  }

  /** The slot of the directory that has the name, if this shard owns it and so logs its events. */
  #ownSlotAbove(keys: Keys): number | undefined {
    const slot = this.#store.skeleton.find(keys.slice(0, -1))?.slot;
    return slot !== undefined && this.#store.owns(slot) ? slot : undefined;
  }
}
