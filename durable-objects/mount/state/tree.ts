import { isForeign } from "../../../protocol/format/blob-ids.ts";
import type { Extent } from "../../../protocol/format/extents.ts";
import {
  type Directory,
  type Entry,
  type EntryHead,
  modified,
} from "../../../protocol/format/inode.ts";
import { mountSlot } from "../../../protocol/format/slots.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Touch } from "../../../protocol/model/path-map.ts";
import { apply } from "../../shard/commit/change-kinds.ts";
import { ExtentEditor } from "../../shard/contents/extent-editor.ts";
import { linkOf } from "../../shard/rows/skeleton.ts";
import type { MountContext } from "../wiring.ts";
import { stampOf, targetOf } from "./dirty.ts";
import { type KnownFile, segmentOf } from "./inventory.ts";
import { atOrBelow, keysOf, split } from "./paths.ts";

/**
 * The mount's files, in the tables of a shard of its own, so that every call means here what it
 * means anywhere. A clean file is one extent, which points into its source.
 */
export class MountTree {
  readonly #mount: MountContext;

  constructor(mount: MountContext) {
    this.#mount = mount;
  }

  /** Makes the mount point, and the way to it. */
  plant(): void {
    const { skeleton } = this.#mount.store;
    let directory = skeleton.root;
    for (const key of this.#mount.keys) {
      directory = skeleton.child(directory.ino, key) ?? this.#addDirectory(directory, key);
    }
  }

  /** The shard's alarm reclaims it all. */
  uproot(): void {
    const { store, keys } = this.#mount;
    const top = store.entries.get(store.skeleton.root.ino, keys[0] ?? "");
    if (top) this.remove(top);
  }

  directoryAt(path: string): Directory | undefined {
    return this.#mount.store.skeleton.find([...this.#mount.keys, ...keysOf(path)]);
  }

  entryAt(path: string): Entry | undefined {
    const { directory, name } = split(path);
    const parent = this.directoryAt(directory);
    return parent && this.#mount.store.entries.get(parent.ino, name);
  }

  fileAt(path: string): Entry | undefined {
    const entry = this.entryAt(path);
    return entry?.kind === "file" ? entry : undefined;
  }

  /** A directory's entries. Each page is read when it is asked for, and it may have gone by then. */
  *pagesOf(path: string): Generator<EntryHead[], void> {
    const size = LIMITS.listPageEntries;
    for (let after: string | undefined = ""; after !== undefined; ) {
      const directory = this.directoryAt(path);
      if (!directory) return;
      const page = this.#mount.store.entries.page(directory.ino, after, size);
      yield page;
      after = page[size - 1]?.key;
    }
  }

  pathOf(ino: number): string | undefined {
    const { skeleton, entries } = this.#mount.store;
    const entry = entries.byIno(ino);
    const chain = entry && skeleton.chainTo(skeleton.require(entry.parent));
    return (
      chain &&
      [...chain, entry]
        .slice(this.#mount.keys.length)
        .map(({ key }) => key)
        .join("/")
    );
  }

  extentsOf({ ino, extents, data }: Entry): Extent[] {
    if (extents > 0) return this.#mount.store.extents.overlapping(ino);
    return data.length > 0 ? [{ offset: 0, length: data.length, data }] : [];
  }

  /** The object that holds a file's bytes, unless they are here. */
  foreignBlobOf(file: Entry): string | undefined {
    const id = file.extents === 1 ? this.extentsOf(file)[0]?.blob?.id : undefined;
    return id && isForeign(id) ? id : undefined;
  }

  /** Changes where a file's bytes are. Its etag stays, unless `changes` says otherwise. */
  repoint(file: Entry, extent: Extent, changes: Partial<Entry> = {}): void {
    const editor = new ExtentEditor(this.#mount.store, file);
    editor.truncate(0);
    editor.write(extent);
    this.#mount.store.entries.update(file, { ...file, ...editor.finish(), ...changes });
  }

  /** Gives a clean file a new etag, since its object has been uploaded again. */
  touch(path: string, mtime: number): void {
    const { store, dirty } = this.#mount;
    const file = this.fileAt(path);
    if (!file || dirty.find(path)) return;
    store.entries.update(file, { ...file, ...modified(file, store.now()), mtime });
    this.#tell(path, "inode");
  }

  /**
   * Shows a file that a removed directory used to hide, without waiting for the write-back. A write
   * to the name then replaces a file that its caller could see.
   */
  uncover(path: string): void {
    const { inventory, dirty, db } = this.#mount;
    const parent = this.directoryAt(split(path).directory);
    if (!parent || this.entryAt(path) || !dirty.find(path)) return;
    const { wasDirectory, targets } = dirty.journalOf(path);
    const { files } = inventory.at(path);
    const [shown] = files;
    if (!wasDirectory || targets.length > 0 || !shown) return;
    db.transact(() => {
      this.#addFile(parent, shown);
      const holds = stampOf(this.fileAt(path));
      const copies = files.filter(({ blob }) => blob === shown.blob);
      dirty.amend(path, (journal) =>
        journal.targets.push(...copies.map((it) => targetOf(it, holds))),
      );
      this.#tell(path, "name");
    });
  }

  /** Renames a file within its directory. */
  rename(path: string, file: Entry, name: string): void {
    const key = keyOf(name);
    this.#mount.store.entries.move(file, { parent: file.parent, key, name, ctime: file.ctime });
    this.#tell(path, "name");
    this.#tell([...keysOf(split(path).directory), key].join("/"), "name");
  }

  /** Makes a name show what the sources have, unless it has changes of its own. */
  reconcile(path: string): void {
    const { store, inventory, dirty, db } = this.#mount;
    const parent = this.directoryAt(split(path).directory);
    if (!parent || dirty.isAtOrBelow(path)) return;
    const { directories, files } = inventory.at(path);
    const [directory, file] = [directories[0], files[0]];
    const entry = this.entryAt(path);
    if (entry?.kind === "directory") {
      if (directory || db.any(`SELECT 1 FROM kept WHERE ${atOrBelow("path")}`, path)) return;
    } else if (entry && file && !directory) {
      this.#update(path, entry, file);
      return;
    }
    if (entry) this.remove(entry);
    if (entry?.kind === "directory") this.#mount.explorer.forgetBelow(path);
    if (directory) this.#addDirectory(parent, segmentOf(directory.key));
    else if (file) this.#addFile(parent, file);
    // The first sight of a name is news to some watchers at most.
    const isNews =
      entry || ((directory || file) && this.#mount.explorer.wasListed(split(path).directory));
    if (isNews) store.skeleton.touch(parent.ino);
    if (isNews) this.#tell(path, "name");
    else if (directory || file) {
      store.watches.logSighting([...this.#mount.keys, ...keysOf(path)], parent.slot, file?.mtime);
    }
  }

  #update(path: string, entry: Entry, file: KnownFile): void {
    const isSame = file.size === 0 ? entry.size === 0 : this.foreignBlobOf(entry) === file.blob;
    if (isSame) return;
    const times = { ...modified(entry, this.#mount.store.now()), mtime: file.mtime };
    this.repoint(entry, foreignExtent(file), { ...times, live: null });
    this.#tell(path, "inode");
  }

  #addFile(parent: Directory, file: KnownFile): void {
    const { store } = this.#mount;
    store.requireRoom();
    const name = segmentOf(file.key);
    const place = { parent: parent.ino, name, key: keyOf(name) };
    const draft = store.entries.draft(place, "file", store.totals.newIno(), 0o644);
    const editor = new ExtentEditor(store, draft);
    editor.write(foreignExtent(file));
    store.entries.insert({ ...draft, ...editor.finish(), atime: file.mtime, mtime: file.mtime });
  }

  #addDirectory(parent: Directory, name: string): Directory {
    const { store, index } = this.#mount;
    store.requireRoom();
    const added = { id: store.totals.newIno(), key: keyOf(name), slot: mountSlot(index) };
    const chain = store.skeleton.chainTo(parent) ?? [];
    apply(store, { kind: "addDirectory", chain, parent: linkOf(parent), added, name, mode: 0o755 });
    return store.skeleton.require(added.id);
  }

  remove(entry: Entry): void {
    const { entries, skeleton } = this.#mount.store;
    entries.destroy(entry);
    if (entry.kind === "directory") skeleton.remove(skeleton.require(entry.ino));
  }

  #tell(path: string, touch: Touch): void {
    const { store, keys, index } = this.#mount;
    store.changed([...keys, ...keysOf(path)], touch, mountSlot(index));
  }
}

export function foreignExtent({ blob, size }: Pick<KnownFile, "blob" | "size">): Extent {
  return { offset: 0, length: size, blob: { id: blob, size, offset: 0 } };
}
