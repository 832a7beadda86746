import { type Entry, type EntryHead, newAttributes } from "../../../protocol/format/inode.ts";
import { NO_BYTES } from "../../../protocol/model/bytes.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import { bytesOf, type Database } from "../../platform/database.ts";
import type { Store } from "../wiring.ts";
import { ownCopy } from "./trie.ts";

/** The parent of an entry that a prepared rename has brought here, and that is not visible yet. */
export const ARRIVING = 0;

const ATTRIBUTES = `ino, parent, key, coalesce(spelling, key) AS name, kind, slot, mode, size,
  atime, mtime, ctime, birthtime, version, extents, backlog, live, ttl, expires`;

type Row = EntryHead & { data: ArrayBuffer | null };

/** The names in the directories that this shard owns. Keeps the trie and the totals in step. */
export class Entries {
  readonly #store: Store;
  readonly #db: Database;

  constructor(store: Store) {
    this.#store = store;
    this.#db = store.db;
  }

  get(parent: number, key: string): Entry | undefined {
    const cached = this.#store.trie.entry(parent, key);
    if (cached !== undefined) return cached ?? undefined;
    const entry = this.#select("parent = ? AND key = ?", parent, key);
    this.#store.trie.setEntry(parent, key, entry ?? null);
    return entry;
  }

  byIno(ino: number): Entry | undefined {
    const entry = this.#select("ino = ?", ino);
    return entry && this.isLeftOver(entry) ? undefined : entry;
  }

  /** An entry that a lock keeps here. */
  require(ino: number): Entry {
    const entry = this.byIno(ino);
    if (!entry) throw new Error(`inode ${ino} vanished while it was locked`);
    return entry;
  }

  /** Whether it went to another shard in a split, and only waits to be tidied away here. */
  isLeftOver({ parent }: EntryHead): boolean {
    if (!this.#store.split.isCleaningUp || parent === ARRIVING) return false;
    const directory = this.#store.skeleton.get(parent);
    return !directory || !this.#store.owns(directory.slot);
  }

  /** Makes way for an inode that comes back before its old rows have been tidied away. */
  forgetLeftOver(ino: number): void {
    const entry = this.#store.split.isCleaningUp && this.#select("ino = ?", ino);
    if (entry && this.isLeftOver(entry)) this.forget(entry);
  }

  anyIn(parent: number): boolean {
    return this.#db.any("SELECT 1 FROM entries WHERE parent = ?", parent);
  }

  /** In the order of their keys' UTF-8 bytes. */
  page(parent: number, afterKey: string, limit: number): EntryHead[] {
    return this.#db.all(
      `SELECT ${ATTRIBUTES} FROM entries WHERE parent = ? AND key > ? ORDER BY key LIMIT ?`,
      ...[parent, afterKey, limit],
    );
  }

  pageByIno(afterIno: number, limit: number): EntryHead[] {
    const query = `SELECT ${ATTRIBUTES} FROM entries WHERE ino > ? ORDER BY ino LIMIT ?`;
    return this.#db.all(query, afterIno, limit);
  }

  /** An empty entry that is not stored yet. */
  draft(at: { parent: number; name: string; key: string }, kind: Kind, ino: number, mode: number) {
    const key = ownCopy(at.key);
    const name = at.name === key ? key : ownCopy(at.name);
    const contents = { size: 0, extents: 0, backlog: 0, live: null, expires: null, data: NO_BYTES };
    const attributes = newAttributes(ino, mode, this.#store.now());
    return { ...attributes, parent: at.parent, key, name, kind, slot: 0, ...contents };
  }

  insert(entry: Entry): void {
    this.#db.flush();
    this.insertUncounted(entry);
    this.#store.totals.add(1, entry.size);
  }

  /** See `NewFiles`. */
  insertUncounted(entry: Entry): void {
    const { ino, parent, key, kind, slot, mode, size, extents, backlog, data } = entry;
    const { atime, mtime, ctime, birthtime, version, live, ttl, expires } = entry;
    this.#db.runWithoutFlush(
      "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
      ...[ino, parent, key, spellingOf(entry), kind, slot, mode, size],
      ...[atime, mtime, ctime, birthtime, version, extents, backlog, live, ttl, expires, data],
    );
    this.#named(parent, key, entry);
  }

  /** Stores new attributes and contents for an entry that keeps its name. */
  update(old: Entry, entry: Entry): void {
    const { mode, size, atime, mtime, ctime, version, extents, backlog, data, ino } = entry;
    this.#db.run(
      `UPDATE entries SET mode = ?, size = ?, atime = ?, mtime = ?, ctime = ?, version = ?,
       extents = ?, backlog = ?, live = ?, ttl = ?, expires = ?, data = ? WHERE ino = ?`,
      ...[mode, size, atime, mtime, ctime, version, extents, backlog],
      ...[entry.live, entry.ttl, entry.expires, data, ino],
    );
    this.#store.totals.add(0, size - old.size);
    this.#store.trie.setEntry(entry.parent, entry.key, entry);
  }

  move(old: Entry, to: Pick<Entry, "parent" | "key" | "name" | "ctime">): void {
    this.#db.run(
      "UPDATE entries SET parent = ?, key = ?, spelling = ?, ctime = ? WHERE ino = ?",
      ...[to.parent, to.key, spellingOf(to), to.ctime, old.ino],
    );
    this.#named(old.parent, old.key, null);
    this.#named(to.parent, to.key, { ...old, ...to });
  }

  /** Deletes an entry for good, and lists its chunks as garbage. */
  destroy(entry: EntryHead): void {
    if (entry.extents > 0 && !this.isLeftOver(entry)) this.#store.garbage.addFile(entry.ino);
    this.forget(entry);
  }

  /** Deletes the rows of an entry that lives on in another shard, so its chunks stay. */
  forget(entry: EntryHead): void {
    this.#db.run("DELETE FROM entries WHERE ino = ?", entry.ino);
    if (entry.extents > 0) this.#store.extents.clear(entry.ino);
    // A directory's xattrs go with its own row, which may be on this shard too.
    if (entry.kind !== "directory") this.#store.xattrs.clear(entry.ino);
    if (!this.isLeftOver(entry)) this.#store.totals.add(-1, -entry.size);
    this.#named(entry.parent, entry.key, null);
  }

  #named(parent: number, key: string, entry: Entry | null): void {
    this.#store.trie.relist(parent, key, entry);
    this.#store.trie.setEntry(parent, key, entry);
  }

  #select(condition: string, ...values: (string | number)[]): Entry | undefined {
    const query = `SELECT ${ATTRIBUTES}, data FROM entries WHERE ${condition}`;
    const row = this.#db.first<Row>(query, ...values);
    return row && { ...row, data: bytesOf(row.data) };
  }
}

function spellingOf({ name, key }: Pick<Entry, "name" | "key">): string | null {
  return name === key ? null : name;
}
