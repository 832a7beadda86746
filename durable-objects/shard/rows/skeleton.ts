import { type Directory, modified, newAttributes } from "../../../protocol/format/inode.ts";
import { ROOT_SLOT } from "../../../protocol/format/slots.ts";
import type { Ancestor } from "../../plans/namespace.ts";
import type { Database } from "../../platform/database.ts";
import type { Store } from "../wiring.ts";

export const ROOT_ID = 1;
/** The parent of a directory that was removed, and whose contents are yet to be reclaimed. */
export const DETACHED = 0;
const ABOVE_ROOT = -1;
/** The parent of a directory that is between two places, inside one transaction. */
const PARKED = -2;

/**
 * The directories that this shard owns, and their ancestors. Nothing more: a row that stops being
 * needed goes in the same transaction, or it would miss the next rename of its directory.
 */
export class Skeleton {
  readonly #store: Store;
  readonly #db: Database;

  constructor(store: Store) {
    this.#store = store;
    this.#db = store.db;
  }

  get root(): Directory {
    return this.require(ROOT_ID);
  }

  /** Every shard holds the root, even one that owns nothing yet. */
  plantRoot(): void {
    if (!this.get(ROOT_ID)) this.#insert({ id: ROOT_ID, key: "", slot: ROOT_SLOT }, ABOVE_ROOT);
  }

  get(id: number): Directory | undefined {
    const cached = this.#store.trie.directory(id);
    if (cached) return cached;
    const row = this.#db.first<Directory>("SELECT * FROM directories WHERE ino = ?", id);
    if (row) this.#store.trie.setDirectory(Object.assign(row, this.#store.newFiles.timesOf(id)));
    return row;
  }

  parentOf({ ino, parent }: Directory): Directory | undefined {
    return ino === ROOT_ID ? undefined : this.get(parent);
  }

  /** A directory that the caller knows to be here. */
  require(id: number): Directory {
    const directory = this.get(id);
    if (!directory) throw new Error(`directory ${id} is missing from the skeleton`);
    return directory;
  }

  child(parent: number, key: string): Directory | undefined {
    let id = this.#store.trie.child(parent, key);
    if (id === undefined) {
      const query = "SELECT ino FROM directories WHERE parent = ? AND key = ?";
      id = this.#db.value<number>(query, parent, key) ?? null;
      this.#store.trie.setChild(parent, key, id);
    }
    return id === null ? undefined : this.get(id);
  }

  /** The directory at a path, if this shard holds its row. */
  find(keys: readonly string[]): Directory | undefined {
    let directory: Directory | undefined = this.root;
    for (const key of keys) directory &&= this.child(directory.ino, key);
    return directory;
  }

  children(parent: number, limit: number): Directory[] {
    return this.#db.all("SELECT * FROM directories WHERE parent = ? LIMIT ?", parent, limit);
  }

  hasChildren(id: number): boolean {
    return this.#db.any("SELECT 1 FROM directories WHERE parent = ?", id);
  }

  /** The way from the root down to a directory, or nothing if it has been removed. */
  chainTo(directory: Directory): Ancestor[] | undefined {
    const chain: Ancestor[] = [];
    for (let at: Directory | undefined = directory; at; at = this.get(at.parent)) {
      if (at.ino === ROOT_ID) return chain.reverse();
      chain.push(linkOf(at));
    }
    return undefined;
  }

  add(chain: readonly Ancestor[], added: Ancestor, mode: number): void {
    const parent = this.#install(chain);
    this.#evict(parent, added);
    this.#insert(added, parent, mode);
  }

  move(directory: Directory, chain: readonly Ancestor[], key: string): void {
    this.#install([...chain, { ...linkOf(directory), key }]);
  }

  park(directory: Directory): void {
    this.#reparent(directory, PARKED, String(directory.ino));
    this.prune(directory.parent);
  }

  /** Takes a directory out of the tree. What this shard holds below it is reclaimed later. */
  remove(directory: Directory): void {
    this.#discard(directory);
    this.prune(directory.parent);
  }

  detach(directory: Directory): void {
    this.#relink(directory, DETACHED, String(directory.ino));
    this.#db.wakeAt(this.#store.now());
  }

  /** Deletes the row of a directory that holds nothing here. */
  delete({ ino, parent, key }: Directory): void {
    this.#db.run("DELETE FROM directories WHERE ino = ?", ino);
    this.#store.xattrs.clear(ino);
    this.#store.trie.setChild(parent, key, null);
    this.#store.trie.dropDirectory(ino);
  }

  saveAttributes(directory: Directory): void {
    const { mode, atime, mtime, ctime, version, ttl, ino } = directory;
    this.#db.run(
      `UPDATE directories SET mode = ?, atime = ?, mtime = ?, ctime = ?, version = ?, ttl = ?
       WHERE ino = ?`,
      ...[mode, atime, mtime, ctime, version, ttl, ino],
    );
    this.#store.trie.setDirectory(directory);
  }

  /** Notes that a directory's names have changed, unless the same commit has removed it. */
  touch(id: number): void {
    const directory = this.get(id);
    if (directory) this.saveAttributes({ ...directory, ...modified(directory, this.#store.now()) });
  }

  /** Makes the skeleton agree with a chain that was read under lock, and returns its last id. */
  #install(chain: readonly Ancestor[]): number {
    const formerParents: number[] = [];
    let parent = ROOT_ID;
    for (const link of chain) {
      const held = this.get(link.id);
      if (held?.parent !== parent || held.key !== link.key) {
        this.#evict(parent, link);
        if (held) formerParents.push(held.parent);
        if (held) this.#reparent(held, parent, link.key);
        else this.#insert(link, parent);
      }
      parent = link.id;
    }
    for (const id of formerParents) this.prune(id);
    return parent;
  }

  /** What is below it may come under another ephemeral mark. */
  #reparent(directory: Directory, parent: number, key: string): void {
    const { ephemera } = this.#store;
    const ttl = ephemera.timeToLive(undefined, directory);
    this.#relink(directory, parent, key);
    if (ephemera.timeToLive(undefined, this.require(directory.ino)) !== ttl) ephemera.review();
  }

  /** Another directory of this name is one that was removed while a commit below it was on its way. */
  #evict(parent: number, link: Ancestor): void {
    const usurped = this.child(parent, link.key);
    if (usurped && usurped.ino !== link.id) this.#discard(usurped);
  }

  #discard(directory: Directory): void {
    const { ino } = directory;
    if (this.hasChildren(ino) || this.#store.entries.anyIn(ino)) this.detach(directory);
    else this.delete(directory);
  }

  /** Deletes a row that is not needed, and then each ancestor that only it needed. */
  prune(id: number): void {
    for (let at = this.get(id); at && at.ino !== ROOT_ID; at = this.get(at.parent)) {
      if (this.#store.owns(at.slot) || this.hasChildren(at.ino)) return;
      this.delete(at);
    }
  }

  #insert(link: Ancestor, parent: number, mode = 0o755): Directory {
    const { id, key, slot, ttl = null } = link;
    const now = this.#store.now();
    this.#db.run(
      "INSERT INTO directories VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6, ?6, ?6, ?6, ?7)",
      ...[id, parent, key, slot, mode, now, ttl],
    );
    const directory = { ...newAttributes(id, mode, now), parent, key, slot, ttl };
    this.#store.trie.setDirectory(directory);
    this.#store.trie.setChild(parent, key, id);
    return directory;
  }

  #relink(directory: Directory, parent: number, key: string): void {
    const { trie } = this.#store;
    const { ino } = directory;
    this.#db.run("UPDATE directories SET parent = ?, key = ? WHERE ino = ?", parent, key, ino);
    trie.setChild(directory.parent, directory.key, null);
    trie.setChild(parent, key, ino);
    trie.setDirectory({ ...directory, parent, key });
  }
}

export function linkOf({ ino, key, slot, ttl }: Directory): Ancestor {
  return { id: ino, key, slot, ttl: ttl ?? undefined };
}
