import type { Entry, EntryHead } from "../../../protocol/format/inode.ts";
import { NO_BYTES } from "../../../protocol/model/bytes.ts";
import { InvariantError, invariant } from "../../../protocol/model/invariant.ts";
import type { Kind } from "../../../protocol/model/rules.ts";
import { bytesOf, type Database } from "../../platform/database.ts";
import type { OwnedSlots } from "./owned-slots.ts";
import type { Skeleton } from "./skeleton.ts";
import type { SplitPhase } from "./split-phase.ts";
import { DELETED_WITH_FILE } from "./tables.ts";
import type { Totals } from "./totals.ts";
import { ownCopy, type Trie } from "./trie.ts";

/**
 * The parent of an entry that has no name just now: a prepared rename has brought it from another
 * shard, or a commit has parked it.
 */
export const ARRIVING = 0;

const ATTRIBUTES = `ino, parent, key, coalesce(spelling, key) AS name, kind, slot, mode, uid, gid,
  size, atime, mtime, ctime, birthtime, version, extents, backlog, live, ttl, expires`;

/** The columns of `ATTRIBUTES` and `data`, by their positions. */
type Columns = [
  ...[ino: number, parent: number, key: string, name: string, kind: Kind, slot: number],
  ...[mode: number, uid: number | null, gid: number | null, size: number],
  ...[atime: number, mtime: number, ctime: number, birthtime: number, version: number],
  ...[extents: number, backlog: number, live: string | null, ttl: number | null],
  ...[expires: number | null, data: ArrayBuffer | null],
];

/** The part of the entries that changes nothing. */
export type EntryReader = Pick<
  Entries,
  "get" | "byIno" | "require" | "anyIn" | "page" | "pageByIno" | "isLeftOver"
>;

interface Deps {
  db: Database;
  trie: Trie;
  totals: Pick<Totals, "add">;
  skeleton: Pick<Skeleton, "get">;
  slots: OwnedSlots;
  split: Pick<SplitPhase, "isCleaningUp">;
}

/**
 * The rows of the entries: the names in the directories that this shard owns. Each write updates
 * the trie and the totals too. What a change does with them is in `namespace/files.ts`.
 */
export class Entries {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get(parent: number, key: string): Entry | undefined {
    const { trie } = this.#deps;
    const cached = trie.entry(parent, key);
    if (cached !== undefined) return cached ?? undefined;
    const entry = this.#select("parent = ? AND key = ?", parent, key);
    trie.offerEntry(parent, key, entry ?? null);
    return entry;
  }

  byIno(ino: number): Entry | undefined {
    const entry = this.#select("ino = ?", ino);
    return entry && this.isLeftOver(entry) ? undefined : entry;
  }

  /** An entry that has to be here, since its path is locked. Its likely name may spare a query. */
  require(ino: number, parent?: number, key?: string): Entry {
    const cached = parent !== undefined && key !== undefined && this.#deps.trie.entry(parent, key);
    if (cached && cached.ino === ino) return cached;
    const entry = this.byIno(ino);
    if (!entry) throw new InvariantError(`inode ${ino} stays while its path is locked`);
    return entry;
  }

  /**
   * Whether a split has taken the entry to another shard, and its row here only awaits the cleanup.
   */
  isLeftOver({ parent }: EntryHead): boolean {
    return this.#deps.split.isCleaningUp && parent !== ARRIVING && !this.#isOwnDirectory(parent);
  }

  /** Makes room for an inode that comes back before the cleanup has deleted its old rows. */
  deleteLeftOver(ino: number): void {
    const entry = this.#deps.split.isCleaningUp && this.#select("ino = ?", ino);
    if (entry && this.isLeftOver(entry)) this.delete(entry);
  }

  anyIn(parent: number): boolean {
    return this.#deps.db.any("SELECT 1 FROM entries WHERE parent = ?", parent);
  }

  /** A directory's entries, in the order of their keys' UTF-8 bytes. */
  page(parent: number, afterKey: string, limit: number): EntryHead[] {
    return this.#deps.db.all(
      `SELECT ${ATTRIBUTES} FROM entries WHERE parent = ? AND key > ? ORDER BY key LIMIT ?`,
      ...[parent, afterKey, limit],
    );
  }

  pageByIno(afterIno: number, limit: number): EntryHead[] {
    const query = `SELECT ${ATTRIBUTES} FROM entries WHERE ino > ? ORDER BY ino LIMIT ?`;
    return this.#deps.db.all(query, afterIno, limit);
  }

  insert(entry: Entry): void {
    const { parent, key, size } = entry;
    this.#assertMayHold(parent);
    if (isPlainNewFile(entry)) this.#insertPlain(entry);
    else this.#insertAny(entry);
    this.#deps.totals.add(1, size);
    this.#cacheName(parent, key, entry);
  }

  /** Stores new attributes and contents for an entry that keeps its name. */
  update(old: Entry, entry: Entry): void {
    const { db, totals, trie } = this.#deps;
    const { mode, size, atime, mtime, ctime, version, extents, backlog, data, ino } = entry;
    db.run(
      `UPDATE entries SET mode = ?, size = ?, atime = ?, mtime = ?, ctime = ?, version = ?,
       extents = ?, backlog = ?, live = ?, ttl = ?, expires = ?, data = ?, uid = ?, gid = ?
       WHERE ino = ?`,
      ...[mode, size, atime, mtime, ctime, version, extents, backlog],
      ...[entry.live, entry.ttl, entry.expires, data, entry.uid ?? null, entry.gid ?? null, ino],
    );
    totals.add(0, size - old.size);
    trie.setEntry(entry.parent, entry.key, entry);
  }

  move(old: Entry, to: Pick<Entry, "parent" | "key" | "name" | "ctime">): Entry {
    this.#assertMayHold(to.parent);
    this.#deps.db.run(
      "UPDATE entries SET parent = ?, key = ?, spelling = ?, ctime = ? WHERE ino = ?",
      ...[to.parent, to.key, spellingOf(to), to.ctime, old.ino],
    );
    const moved = { ...old, ...to };
    this.#cacheName(old.parent, old.key, null);
    this.#cacheName(to.parent, to.key, moved);
    return moved;
  }

  /**
   * Deletes an entry and a file's other rows. It frees no chunk, since the file may live on
   * elsewhere.
   */
  delete(entry: EntryHead): void {
    const { db, totals } = this.#deps;
    db.run("DELETE FROM entries WHERE ino = ?", entry.ino);
    // A directory's other rows go with its row in the skeleton, which may be on this shard too.
    if (entry.kind !== "directory") {
      for (const table of DELETED_WITH_FILE) {
        if (table === "extents" && entry.extents === 0) continue;
        db.run(`DELETE FROM ${table} WHERE ino = ?`, entry.ino);
      }
    }
    if (!this.isLeftOver(entry)) totals.add(-1, -entry.size);
    this.#cacheName(entry.parent, entry.key, null);
  }

  /** Each value that is bound costs time, and most new files differ in only these. */
  #insertPlain({ ino, parent, key, mode, size, ctime, data }: Entry): void {
    this.#deps.db.run(
      `INSERT INTO entries (ino, parent, key, kind, slot, mode, size, atime, mtime, ctime, birthtime,
       version, extents, backlog, data) VALUES (?1, ?2, ?3, 'file', 0, ?4, ?5, ?6, ?6, ?6, ?6, ?6, 0, 0, ?7)`,
      ...[ino, parent, key, mode, size, ctime, data],
    );
  }

  #insertAny(entry: Entry): void {
    const { ino, parent, key, kind, slot, mode, size, extents, backlog, data } = entry;
    const { atime, mtime, ctime, birthtime, version, live, ttl, expires } = entry;
    const { uid = null, gid = null } = entry;
    this.#deps.db.run(
      `INSERT INTO entries (ino, parent, key, spelling, kind, slot, mode, size, atime, mtime, ctime,
       birthtime, version, extents, backlog, live, ttl, expires, data, uid, gid)
       VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[ino, parent, key, spellingOf(entry), kind, slot, mode, size],
      ...[atime, mtime, ctime, birthtime, version, extents, backlog],
      ...[live, ttl, expires, data, uid, gid],
    );
  }

  #assertMayHold(parent: number): void {
    const isOwn = parent === ARRIVING || this.#isOwnDirectory(parent);
    invariant(isOwn, "an entry is in a directory that this shard owns");
  }

  #isOwnDirectory(id: number): boolean {
    const directory = this.#deps.skeleton.get(id);
    return directory !== undefined && this.#deps.slots.owns(directory.slot);
  }

  #cacheName(parent: number, key: string, entry: Entry | null): void {
    this.#deps.trie.relist(parent, key, entry);
    this.#deps.trie.setEntry(parent, key, entry);
  }

  #select(condition: string, ...values: (string | number)[]): Entry | undefined {
    const query = `SELECT ${ATTRIBUTES}, data FROM entries WHERE ${condition}`;
    const [columns] = this.#deps.db.raw<Columns>(query, ...values);
    return columns && entryOf(columns);
  }
}

/** Its fields are in the same order as in `emptyEntry`, so that V8 gives all entries one shape. */
function entryOf(columns: Columns): Entry {
  return {
    ino: columns[0],
    parent: columns[1],
    key: columns[2],
    name: columns[3],
    kind: columns[4],
    slot: columns[5],
    mode: columns[6],
    uid: columns[7],
    gid: columns[8],
    size: columns[9],
    atime: columns[10],
    mtime: columns[11],
    ctime: columns[12],
    birthtime: columns[13],
    version: columns[14],
    extents: columns[15],
    backlog: columns[16],
    live: columns[17],
    ttl: columns[18],
    expires: columns[19],
    data: bytesOf(columns[20]),
  };
}

/** Where a new entry goes. */
export type NewName = Pick<Entry, "parent" | "name" | "key">;

/** An empty entry that is not stored yet. */
export function emptyEntry(at: NewName, kind: Kind, ino: number, mode: number, now: number): Entry {
  const key = ownCopy(at.key);
  const name = at.name === key ? key : ownCopy(at.name);
  return {
    ino,
    parent: at.parent,
    key,
    name,
    kind,
    slot: 0,
    mode,
    uid: null,
    gid: null,
    size: 0,
    atime: now,
    mtime: now,
    ctime: now,
    birthtime: now,
    version: now,
    extents: 0,
    backlog: 0,
    live: null,
    ttl: null,
    expires: null,
    data: NO_BYTES,
  };
}

function isPlainNewFile(entry: Entry): boolean {
  const { kind, slot, name, key, extents, backlog, atime, mtime, ctime, birthtime, version } =
    entry;
  const hasOneTime = atime === ctime && mtime === ctime && birthtime === ctime && version === ctime;
  const extra = entry.live ?? entry.ttl ?? entry.expires ?? entry.uid ?? entry.gid ?? null;
  const isSmallFile = kind === "file" && slot === 0 && extents === 0 && backlog === 0;
  return isSmallFile && name === key && hasOneTime && extra === null;
}

function spellingOf({ name, key }: Pick<Entry, "name" | "key">): string | null {
  return name === key ? null : name;
}
