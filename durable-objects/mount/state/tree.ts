import { isForeign } from "../../../protocol/format/blob-ids.ts";
import type { Extent } from "../../../protocol/format/extents.ts";
import type { Directory, Entry, EntryHead } from "../../../protocol/format/inode.ts";
import { mountSlot } from "../../../protocol/format/slots.ts";
import type { Keys } from "../../../protocol/model/keys.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { Touch } from "../../../protocol/model/path-map.ts";
import type { Editor, EmbeddedTree, FileEdit, Footprint, Target } from "../../shard/embedded.ts";
import { join, keysOf, split } from "./paths.ts";

/** One version of an object in a source. A clean file is one extent that points to its `blob`. */
interface StoredObject {
  blob: string;
  size: number;
  mtime: number;
}

/** What the sources have under a name: a file, or without an `object` a directory. */
export interface Shown {
  name: string;
  object?: StoredObject;
}

/**
 * The mount's files, by their paths below the mount point. This is the only module that reads or
 * edits the tree in the mount's shard. Calls change the tree through the shard's own handlers, and
 * the edits here are the mount's own: most only make the tree show what the sources hold already.
 */
export class MountTree {
  readonly #shard: EmbeddedTree;
  readonly #keys: Keys;
  readonly #slot: number;

  constructor(shard: EmbeddedTree, { keys, index }: { keys: Keys; index: number }) {
    this.#shard = shard;
    this.#keys = keys;
    this.#slot = mountSlot(index);
  }

  directoryAt(path: string): Directory | undefined {
    return this.#shard.skeleton.find(this.#keysOf(path));
  }

  entryAt(path: string): Entry | undefined {
    const { directory, name } = split(path);
    const parent = this.directoryAt(directory);
    return parent && this.#shard.entries.get(parent.ino, name);
  }

  fileAt(path: string): Entry | undefined {
    const entry = this.entryAt(path);
    return entry?.kind === "file" ? entry : undefined;
  }

  hasEntries(directory: number): boolean {
    return this.#shard.entries.anyIn(directory);
  }

  firstEntries(directory: number, limit: number): EntryHead[] {
    return this.#shard.entries.page(directory, "", limit);
  }

  /**
   * A directory's entries. Each page is read when it is asked for, and they end if it has gone by
   * then.
   */
  *pagesOf(path: string): Generator<EntryHead[], void> {
    const size = LIMITS.listPageEntries;
    for (let after: string | undefined = ""; after !== undefined; ) {
      const directory = this.directoryAt(path);
      if (!directory) return;
      const page = this.#shard.entries.page(directory.ino, after, size);
      yield page;
      after = page[size - 1]?.key;
    }
  }

  /** The path that an entry has or has just had, unless its directory is gone. */
  pathOf(entry: Entry): string | undefined {
    return this.#shard.skeleton.keysOf(entry)?.slice(this.#keys.length).join("/");
  }

  pathOfIno(ino: number): string | undefined {
    const entry = this.#shard.entries.byIno(ino);
    return entry && this.pathOf(entry);
  }

  extentsOf({ ino, extents, data }: Entry): Extent[] {
    if (extents > 0) return this.#shard.extents.overlapping(ino);
    return data.length > 0 ? [{ offset: 0, length: data.length, data }] : [];
  }

  /** The blob of the object that holds a file's bytes, unless the mount has its own copy. */
  foreignBlobOf(file: Entry): string | undefined {
    const id = file.extents === 1 ? this.extentsOf(file)[0]?.blob?.id : undefined;
    return id && isForeign(id) ? id : undefined;
  }

  /** Makes the mount point, and the directories above it. */
  createMountPoint(): void {
    const { skeleton } = this.#shard;
    this.#mirror([], (editor) => {
      let directory = skeleton.root;
      for (const key of this.#keys) {
        directory =
          skeleton.child(directory.ino, key) ?? this.#addDirectory(editor, directory, key);
      }
    });
  }

  /** Detaches the whole tree for the shard's alarm to reclaim, and ends every watch. */
  removeAll(): void {
    const { skeleton, entries, watches } = this.#shard;
    const top = entries.get(skeleton.root.ino, this.#keys[0] ?? "");
    if (top) this.#mirror([], (editor) => removeEntry(editor, top, false));
    watches.logClosing(this.#keys);
  }

  /** Tells watchers and transactions that any name in the mount may have changed. */
  announceNewTree(): void {
    this.#mirror([this.#target("", "name")], () => {});
  }

  /** Makes a name in `parent` show something else, or nothing, after a change in a source. */
  show(path: string, parent: Directory, shown: Shown | undefined): void {
    const old = this.entryAt(path);
    this.#mirror([this.#target(path, "name")], (editor) => {
      if (old) removeEntry(editor, old, false);
      if (shown) this.#add(editor, parent, shown);
      editor.directories.touch(parent.ino);
    });
  }

  /**
   * Adds a name that the mount has only just learned of. It may be an old one, so only some
   * watchers hear of it, going by when its object was `uploaded`.
   */
  discover(path: string, parent: Directory, shown: Shown, uploaded: number | undefined): void {
    this.#mirror([], (editor) => this.#add(editor, parent, shown));
    this.#shard.watches.logDiscovery(this.#keysOf(path), this.#slot, uploaded);
  }

  /** Adds a file that a directory hid. Removing that has moved the parent's times on already. */
  uncover(path: string, parent: Directory, shown: Shown): void {
    this.#mirror([this.#target(path, "name")], (editor) => this.#add(editor, parent, shown));
  }

  /** Points a clean file at another version of its object. */
  showVersion(path: string, file: Entry, object: StoredObject): void {
    this.#edit(path, file, { edits: [0, foreignExtent(object)], mtime: object.mtime });
  }

  /**
   * Gives a clean file a new etag, since its object has been uploaded again with the same bytes.
   */
  showUpload(path: string, file: Entry, mtime: number): void {
    this.#edit(path, file, { edits: [file.size], mtime, live: file.live });
  }

  /** Renames a file within its directory, after a conflict. The caller marks its new path dirty. */
  rename(path: string, file: Entry, name: string): void {
    const key = keyOf(name);
    const targets = [path, join(split(path).directory, key)].map((it) => this.#target(it, "name"));
    this.#mirror(targets, ({ files }) => files.setAside(file, { parent: file.parent, key, name }));
  }

  /** Changes where a file's bytes are kept: in its object, or in the mount's own copy. */
  relocate(file: Entry, extent: Extent): void {
    this.#shard.contents.relocate(file, [0, extent]);
  }

  /** Removes an entry for a recursive remove, which has passed its guards already. */
  remove(path: string, entry: Entry, isTop: boolean): void {
    const targets = [{ ...this.#target(path, "name"), vacates: true }];
    const footprint: Footprint = { targets, origin: isTop ? undefined : "subtree" };
    this.#shard.changer.perform(footprint, (editor) => removeEntry(editor, entry, isTop));
  }

  #edit(path: string, file: Entry, edit: FileEdit): void {
    this.#mirror([this.#target(path, "inode")], ({ files }) => files.edit(file, edit));
  }

  #add(editor: Editor, parent: Directory, { name, object }: Shown): void {
    if (object) this.#addFile(editor, parent, name, object);
    else this.#addDirectory(editor, parent, name);
  }

  #addFile({ files }: Editor, parent: Directory, name: string, object: StoredObject): void {
    const { mtime } = object;
    this.#shard.requireRoom();
    const at = { parent: parent.ino, name, key: keyOf(name) };
    files.adopt(at, { edits: [foreignExtent(object)], atime: mtime, mtime });
  }

  #addDirectory({ directories }: Editor, parent: Directory, name: string): Directory {
    const { skeleton, newIno, requireRoom } = this.#shard;
    requireRoom();
    const added = { id: newIno(), key: keyOf(name), slot: this.#slot };
    const chain = skeleton.requireChainTo(parent);
    const above = { id: parent.ino, key: parent.key, slot: parent.slot };
    directories.add({ chain, parent: above, added, name, mode: 0o755 });
    return skeleton.require(added.id);
  }

  /** Makes a change that leaves nothing to write back. */
  #mirror(targets: Target[], edit: (editor: Editor) => unknown): void {
    this.#shard.changer.perform({ targets, origin: "source" }, edit);
  }

  #target(path: string, touch: Touch): Target {
    return { keys: this.#keysOf(path), touch, slot: this.#slot };
  }

  #keysOf(path: string): string[] {
    return [...this.#keys, ...keysOf(path)];
  }
}

function removeEntry({ files, directories }: Editor, entry: Entry, touchesParent: boolean): void {
  files.remove(entry, { touchesParent });
  if (entry.kind === "directory") directories.remove(entry.ino);
}

export function foreignExtent({ blob, size }: Pick<StoredObject, "blob" | "size">): Extent {
  return { offset: 0, length: size, blob: { id: blob, size, offset: 0 } };
}
