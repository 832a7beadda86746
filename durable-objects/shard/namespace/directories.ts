import { type Directory, nextCtime } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Ancestor, ChangeOf } from "../../plans/changes.ts";
import { type Entries, emptyEntry } from "../rows/entries.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import { ancestorOf, ROOT_ID, type Skeleton } from "../rows/skeleton.ts";
import type { Effects, FileEdit } from "./effects.ts";

/** The parent of a directory that is between two places, inside one change. */
const PARKED = -2;

export type DirectoryEdit = Pick<FileEdit, "mode" | "uid" | "gid" | "atime" | "mtime">;

interface Deps {
  runtime: Runtime;
  slots: OwnedSlots;
  skeleton: Skeleton;
  entries: Pick<Entries, "anyIn" | "byIno" | "insert" | "update">;
  effects: Effects;
  /** Hears that the files below some directory may have another time to live now. */
  onTimeToLiveChanged(): void;
}

/**
 * Adds, edits, moves and removes directories, inside a change. Each method does this shard's part:
 * a directory has an entry on its parent's shard, and a row in every skeleton that needs it.
 *
 * The skeleton holds the directories that this shard owns and their ancestors, and nothing more. A
 * row is pruned in the transaction that makes it needless, or it would miss its next rename.
 */
export class Directories {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  add({ chain, parent, added, name, mode }: Omit<ChangeOf<"addDirectory">, "kind">): void {
    const { runtime, slots, skeleton, entries, effects } = this.#deps;
    effects.record();
    if (slots.owns(added.slot)) {
      const parentId = this.#install(chain);
      this.#evictNamesake(parentId, added);
      skeleton.create(added, parentId, mode);
    }
    if (!slots.owns(parent.slot)) return;
    const at = { parent: parent.id, name, key: added.key };
    const empty = emptyEntry(at, "directory", added.id, mode, runtime.now());
    const entry = { ...empty, slot: added.slot };
    effects.record({ kind: "created", entry });
    entries.insert(entry);
    skeleton.touch(parent.id);
  }

  edit(directory: Directory, edit: DirectoryEdit): void {
    const { runtime, skeleton, effects } = this.#deps;
    const { mode = directory.mode, atime = directory.atime, mtime = directory.mtime } = edit;
    const { uid = directory.uid, gid = directory.gid } = edit;
    const ctime = nextCtime(directory, runtime.now());
    effects.record();
    skeleton.saveAttributes({ ...directory, mode, uid, gid, atime, mtime, ctime });
  }

  /** Moves a directory's times on, because its names have changed. */
  touch(id: number): void {
    this.#deps.effects.record();
    this.#deps.skeleton.touch(id);
  }

  /** The time to live is kept in the directory's entry and in every copy of its row. */
  setTimeToLive(id: number, ttl: number | null): void {
    const { runtime, skeleton, entries, effects, onTimeToLiveChanged } = this.#deps;
    effects.record();
    const entry = entries.byIno(id);
    if (entry) entries.update(entry, { ...entry, ttl });
    const directory = skeleton.get(id);
    if (!directory) return;
    skeleton.saveAttributes({ ...directory, ttl, ctime: nextCtime(directory, runtime.now()) });
    onTimeToLiveChanged();
  }

  /** Puts a directory's row below the last directory of `chain`. Nothing below it moves. */
  move(id: number, chain: readonly Ancestor[], key: string): void {
    invariant(!chain.some((it) => it.id === id), "a directory is never moved into itself");
    const directory = this.#rowOf(id);
    if (directory) this.#install([...chain, { ...ancestorOf(directory), key }]);
  }

  /** Takes a directory's name away until it is moved, later in the same change. */
  park(id: number): void {
    const directory = this.#rowOf(id);
    if (!directory) return;
    this.#reparent(directory, PARKED, String(id));
    this.prune(directory.parent);
  }

  /** Takes a directory's row out of the tree. What this shard holds below it is reclaimed later. */
  remove(id: number): void {
    const directory = this.#rowOf(id);
    if (!directory) return;
    this.#discard(directory);
    this.prune(directory.parent);
  }

  /**
   * Deletes a row that is not needed, and then each ancestor that only it needed. It may run
   * outside a change.
   */
  prune(id: number): void {
    const { skeleton, slots } = this.#deps;
    for (let at = skeleton.get(id); at && at.ino !== ROOT_ID; at = skeleton.get(at.parent)) {
      if (slots.owns(at.slot) || skeleton.hasChildren(at.ino)) return;
      skeleton.delete(at);
    }
  }

  /** The row that is about to be edited, if this shard holds it. */
  #rowOf(id: number): Directory | undefined {
    this.#deps.effects.record();
    return this.#deps.skeleton.get(id);
  }

  /** Makes the skeleton agree with a chain that was read under lock, and returns its last id. */
  #install(chain: readonly Ancestor[]): number {
    const { skeleton } = this.#deps;
    const formerParents: number[] = [];
    let parent = ROOT_ID;
    for (const ancestor of chain) {
      const held = skeleton.get(ancestor.id);
      if (held?.parent !== parent || held.key !== ancestor.key) {
        this.#evictNamesake(parent, ancestor);
        if (held) formerParents.push(held.parent);
        if (held) this.#reparent(held, parent, ancestor.key);
        else skeleton.insert(ancestor, parent);
      }
      parent = ancestor.id;
    }
    for (const id of formerParents) this.prune(id);
    return parent;
  }

  #reparent(directory: Directory, parent: number, key: string): void {
    const { skeleton, onTimeToLiveChanged } = this.#deps;
    const ttl = skeleton.timeToLiveIn(directory);
    skeleton.setParent(directory, parent, key);
    if (skeleton.timeToLiveIn(skeleton.require(directory.ino)) !== ttl) onTimeToLiveChanged();
  }

  /**
   * Another row can have the name if its directory was removed while a commit below it was on its
   * way.
   */
  #evictNamesake(parent: number, { id, key }: Ancestor): void {
    const namesake = this.#deps.skeleton.child(parent, key);
    if (namesake && namesake.ino !== id) this.#discard(namesake);
  }

  #discard(directory: Directory): void {
    const { skeleton, entries } = this.#deps;
    const { ino } = directory;
    if (skeleton.hasChildren(ino) || entries.anyIn(ino)) skeleton.detach(directory);
    else skeleton.delete(directory);
  }
}
