import { mountSlot } from "../../../../protocol/format/slots.ts";
import { FsError } from "../../../../protocol/model/errors.ts";
import type { Keys } from "../../../../protocol/model/keys.ts";
import { startsWith } from "../../../../protocol/model/path.ts";
import type { Database, TransactionListener } from "../../../platform/database.ts";
import { EarlyReply } from "../../../rpc/early-reply.ts";
import type { Guard, Proposal } from "../../change/proposal.ts";
import type { Entries } from "../../rows/entries.ts";
import type { OwnedSlots } from "../../rows/owned-slots.ts";
import type { Skeleton } from "../../rows/skeleton.ts";

interface Deps {
  db: Database;
  slots: OwnedSlots;
  skeleton: Pick<Skeleton, "find">;
  entries: Pick<Entries, "anyIn">;
}

/**
 * The paths at which buckets are mounted. Every shard has them all, and redirects each call at or
 * below one to its mount. A mount keeps its path for life, so no name above it may change.
 */
export class MountPoints implements Guard, TransactionListener {
  readonly #deps: Deps;
  #all: { keys: Keys; mount: number }[] = [];

  constructor(deps: Deps) {
    this.#deps = deps;
    this.reload();
    deps.db.addListener(this);
  }

  /** Throws the redirect to the mount that the path is in, if there is one. */
  redirect(keys: Keys): void {
    for (const point of this.#all) {
      if (!startsWith(keys, point.keys)) continue;
      const slot = mountSlot(point.mount);
      throw new EarlyReply({ kind: "elsewhere", depth: point.keys.length, slot });
    }
  }

  /** Whether the path is at or below a mount point. */
  covers(keys: Keys): boolean {
    return this.#all.some((point) => startsWith(keys, point.keys));
  }

  check({ targets }: Proposal): void {
    if (this.#all.length === 0) return;
    for (const { keys, touch, mounting } of targets) {
      if (touch === "name" && !mounting) this.requireNoneBelow(keys);
    }
  }

  requireNoneBelow(keys: Keys): void {
    const point = this.#all.find((it) => startsWith(it.keys, keys));
    if (!point) return;
    throw new FsError("EBUSY", `${JSON.stringify(`/${point.keys.join("/")}`)} is a mount point`);
  }

  /** A mount would hide whatever is in its directory. */
  requireEmpty(keys: Keys): void {
    const { skeleton, entries, slots } = this.#deps;
    const directory = skeleton.find(keys);
    if (directory && slots.owns(directory.slot) && entries.anyIn(directory.ino)) {
      throw new FsError("ENOTEMPTY", "a bucket is mounted at an empty directory");
    }
  }

  isAttached(mount: number): boolean {
    return this.#all.some((point) => point.mount === mount);
  }

  /**
   * Does nothing if it is so already: a request may be repeated, and a refused mount is detached
   * too.
   */
  set(keys: Keys, mount: number, isAttached: boolean): void {
    const { db } = this.#deps;
    if (this.isAttached(mount) === isAttached) return;
    if (isAttached) {
      db.run(
        "INSERT OR REPLACE INTO mount_points (path, mount) VALUES (?, ?)",
        keys.join("/"),
        mount,
      );
    } else {
      db.run("DELETE FROM mount_points WHERE mount = ?", mount);
    }
    this.reload();
  }

  /**
   * The mounts that a recursive watch of a path sees into, and whether this shard logs their coming
   * and going.
   */
  seenFrom(keys: Keys): { slot: number; isLoggedHere: boolean }[] {
    return this.#all
      .filter((point) => startsWith(point.keys, keys) || startsWith(keys, point.keys))
      .map((point) => ({
        slot: mountSlot(point.mount),
        isLoggedHere: this.ownSlotAbove(point.keys) !== undefined,
      }));
  }

  /** The slot of the directory that has a path's last name, if this shard owns it. */
  ownSlotAbove(keys: Keys): number | undefined {
    const slot = this.#deps.skeleton.find(keys.slice(0, -1))?.slot;
    return slot !== undefined && this.#deps.slots.owns(slot) ? slot : undefined;
  }

  afterRollback(): void {
    this.reload();
  }

  reload(): void {
    const rows = this.#deps.db.all<{ path: string; mount: number }>("SELECT * FROM mount_points");
    this.#all = rows.map(({ path, mount }) => ({ keys: path.split("/"), mount }));
  }
}
