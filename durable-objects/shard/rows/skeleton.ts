import {
  type Directory,
  type Entry,
  newAttributes,
  nextCtime,
} from "../../../protocol/format/inode.ts";
import { ROOT_SLOT } from "../../../protocol/format/slots.ts";
import { InvariantError, invariant } from "../../../protocol/model/invariant.ts";
import type { Keys } from "../../../protocol/model/keys.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Ancestor } from "../../plans/changes.ts";
import type { Database } from "../../platform/database.ts";
import type { LoggedTable, RedoLog } from "../../platform/redo-log.ts";
import { DELETED_WITH_DIRECTORY } from "./tables.ts";
import type { Trie } from "./trie.ts";

export const ROOT_ID = 1;
/** The parent of a directory that was removed, and whose contents are yet to be reclaimed. */
export const DETACHED = 0;
const ABOVE_ROOT = -1;

/** As the redo log stores them, so their order stays. */
type Times = [mtime: number, ctime: number, version: number];

/** The part of the skeleton that changes nothing. */
export type SkeletonReader = Pick<
  Skeleton,
  | "root"
  | "get"
  | "require"
  | "child"
  | "find"
  | "hasChildren"
  | "chainTo"
  | "requireChainTo"
  | "keysOf"
  | "timeToLiveIn"
>;

interface Deps {
  db: Database;
  redo: RedoLog;
  trie: Trie;
  runtime: Runtime;
}

/**
 * The rows of the skeleton: the directories that this shard owns, and their ancestors. Each write
 * updates the trie too. `namespace/directories.ts` decides which rows belong here.
 */
export class Skeleton {
  readonly #deps: Deps;
  /** A directory's times move on with each of its names, so its row may not have the latest. */
  readonly #times: LoggedTable<number, Times>;

  constructor(deps: Deps) {
    this.#deps = deps;
    const update = "UPDATE directories SET mtime = ?, ctime = ?, version = ? WHERE ino = ?";
    this.#times = deps.redo.table("times", (id, times) => deps.db.run(update, ...times, id));
  }

  get root(): Directory {
    return this.require(ROOT_ID);
  }

  /** Every shard holds the root, even one that owns nothing yet. */
  ensureRoot(): void {
    if (!this.get(ROOT_ID)) this.insert({ id: ROOT_ID, key: "", slot: ROOT_SLOT }, ABOVE_ROOT);
  }

  get(id: number): Directory | undefined {
    const { db, trie } = this.#deps;
    const cached = trie.directory(id);
    if (cached) return cached;
    const row = db.first<Directory>("SELECT * FROM directories WHERE ino = ?", id);
    if (!row) return undefined;
    const times = this.#times.get(id);
    if (times) Object.assign(row, { mtime: times[0], ctime: times[1], version: times[2] });
    trie.setDirectory(row);
    return row;
  }

  /** A directory that has to be here. */
  require(id: number): Directory {
    const directory = this.get(id);
    if (!directory) throw new InvariantError(`directory ${id} is in the skeleton`);
    return directory;
  }

  child(parent: number, key: string): Directory | undefined {
    const { db, trie } = this.#deps;
    let id = trie.child(parent, key);
    if (id === undefined) {
      const query = "SELECT ino FROM directories WHERE parent = ? AND key = ?";
      id = db.value<number>(query, parent, key) ?? null;
      trie.setChild(parent, key, id);
    }
    return id === null ? undefined : this.get(id);
  }

  /** The directory at a path, if this shard holds its row. */
  find(keys: Keys): Directory | undefined {
    let directory: Directory | undefined = this.root;
    for (const key of keys) directory &&= this.child(directory.ino, key);
    return directory;
  }

  children(parent: number, limit: number): Directory[] {
    return this.#deps.db.all("SELECT * FROM directories WHERE parent = ? LIMIT ?", parent, limit);
  }

  /** A page of the rows directly below a directory, in the order of their keys' UTF-8 bytes. */
  childrenAfter(parent: number, afterKey: string, limit: number) {
    return this.#deps.db.all<Pick<Directory, "ino" | "key" | "slot">>(
      "SELECT ino, key, slot FROM directories WHERE parent = ? AND key > ? ORDER BY key LIMIT ?",
      ...[parent, afterKey, limit],
    );
  }

  hasChildren(id: number): boolean {
    return this.#deps.db.any("SELECT 1 FROM directories WHERE parent = ?", id);
  }

  /**
   * The way from the root down to a directory, or nothing if it or an ancestor has been removed.
   */
  chainTo(directory: Directory): Ancestor[] | undefined {
    const chain: Ancestor[] = [];
    for (let at: Directory | undefined = directory; at; at = this.get(at.parent)) {
      if (at.ino === ROOT_ID) return chain.reverse();
      chain.push(ancestorOf(at));
    }
    return undefined;
  }

  /** For a directory that was just reached from the root. */
  requireChainTo(directory: Directory): Ancestor[] {
    const chain = this.chainTo(directory);
    invariant(chain, "a directory that a path leads to hangs from the root");
    return chain;
  }

  /** The path of an entry, or nothing if its directory is not in the tree here. */
  keysOf({ parent, key }: Pick<Entry, "parent" | "key">): string[] | undefined {
    const directory = this.get(parent);
    const chain = directory && this.chainTo(directory);
    return chain && [...chain.map((ancestor) => ancestor.key), key];
  }

  /** The time to live of the files in a directory: its own, or else its nearest ancestor's. */
  timeToLiveIn(directory: Directory): number | null {
    let at: Directory | undefined = directory;
    while (at && at.ttl === null) at = at.ino === ROOT_ID ? undefined : this.get(at.parent);
    return at ? at.ttl : null;
  }

  insert({ id, key, slot, ttl }: Ancestor, parent: number, mode = 0o755): void {
    const { db, trie, runtime } = this.#deps;
    const now = runtime.now();
    db.run(
      `INSERT INTO directories (ino, parent, key, slot, mode, atime, mtime, ctime, birthtime, version, ttl)
       VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6, ?6, ?6, ?6, ?7)`,
      ...[id, parent, key, slot, mode, now, ttl ?? null],
    );
    trie.setDirectory({ ...newAttributes(id, mode, now), parent, key, slot, ttl: ttl ?? null });
    trie.setChild(parent, key, id);
  }

  /** As `insert`, for a directory that is being made, and so holds nothing. */
  create(directory: Ancestor, parent: number, mode: number): void {
    this.insert(directory, parent, mode);
    this.#deps.trie.setEmpty(directory.id);
  }

  saveAttributes(directory: Directory): void {
    const { mode, atime, mtime, ctime, version, ttl, uid = null, gid = null, ino } = directory;
    this.#deps.db.run(
      `UPDATE directories SET mode = ?, atime = ?, mtime = ?, ctime = ?, version = ?, ttl = ?,
       uid = ?, gid = ? WHERE ino = ?`,
      ...[mode, atime, mtime, ctime, version, ttl, uid, gid, ino],
    );
    if (this.#times.get(ino)) this.#times.set(ino, [mtime, ctime, version]);
    this.#deps.trie.setDirectory(directory);
  }

  /**
   * Moves a directory's times on because its names have changed, unless the same commit has removed
   * it.
   */
  touch(id: number, now = this.#deps.runtime.now()): void {
    const directory = this.get(id);
    if (!directory) return;
    const time = nextCtime(directory, now);
    this.#times.set(id, [time, time, time]);
    this.#deps.trie.setDirectory({ ...directory, mtime: time, ctime: time, version: time });
  }

  setParent(directory: Directory, parent: number, key: string): void {
    const { db, trie } = this.#deps;
    const { ino } = directory;
    db.run("UPDATE directories SET parent = ?, key = ? WHERE ino = ?", parent, key, ino);
    trie.setChild(directory.parent, directory.key, null);
    trie.setChild(parent, key, ino);
    trie.setDirectory({ ...directory, parent, key });
  }

  /** Takes a directory out of the tree, and has the alarm reclaim what is below it. */
  detach(directory: Directory): void {
    this.setParent(directory, DETACHED, String(directory.ino));
    this.#deps.db.wakeAt(this.#deps.runtime.now());
  }

  /** Deletes the row of a directory that holds nothing here. */
  delete({ ino, parent, key }: Directory): void {
    const { db, trie } = this.#deps;
    invariant(ino !== ROOT_ID, "the root is never deleted");
    db.run("DELETE FROM directories WHERE ino = ?", ino);
    this.deleteDependentRows(ino);
    trie.setChild(parent, key, null);
    trie.dropDirectory(ino);
  }

  /** Deletes what only a directory's owner keeps for it, such as its xattrs. */
  deleteDependentRows(id: number): void {
    for (const table of DELETED_WITH_DIRECTORY) {
      this.#deps.db.run(`DELETE FROM ${table} WHERE ino = ?`, id);
    }
  }
}

export function ancestorOf({ ino, key, slot, ttl }: Directory): Ancestor {
  return { id: ino, key, slot, ttl: ttl ?? undefined };
}
