import type { Entry } from "../../../protocol/format/inode.ts";
import { messageOf } from "../../../protocol/model/errors.ts";
import { MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import { type MountConfig, Unmounted } from "./config.ts";
import type { Inventory, KnownFile } from "./inventory.ts";
import { copyOf, type Journal, type KeptMetadata, stampOf } from "./journal.ts";
import { atOrBelow, below } from "./paths.ts";
import type { MountTree } from "./tree.ts";

/** A row of the `dirty` table, without its journal. */
export interface DirtyRow {
  path: string;
  /** When the oldest change that has yet to be written back was made. */
  since: number;
  /** When the write-back is next tried. */
  due: number;
  /** How many tries in a row have failed. A sync or a flush resets it. */
  failures: number;
  error: string | null;
}

/** A round is one try at a path's write-back. */
export interface Round {
  began: number;
  /** How many syncs had been asked for when the round began. */
  syncs: number;
}

const COLUMNS = "path, since, due, failures, error";
/** A path that waits for another is tried this long after the other is due. */
const WAIT_MS = SECOND / 4;
/** The due time of a path that no further try could write back, and of those that wait for it. */
const NEVER = Number.MAX_VALUE;
/**
 * The back-off after a failure. It starts above a second, since R2 takes one write a second to a
 * key.
 */
const RETRY = { firstMs: 2 * SECOND, maxMs: 5 * MINUTE };

interface Deps {
  db: Database;
  runtime: Runtime;
  config: MountConfig;
  tree: Pick<MountTree, "fileAt" | "directoryAt">;
  inventory: Pick<Inventory, "at" | "copiesAt">;
}

/**
 * The dirty paths: those where the tree has changed, and the sources have yet to follow. Until a
 * path has been written back, the tree is the truth there, and what the sources say of it is
 * ignored.
 */
export class DirtyPaths {
  readonly #deps: Deps;
  #syncs = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  isAtOrBelow(path: string): boolean {
    return this.#deps.db.any(`SELECT 1 FROM dirty WHERE ${atOrBelow("path")}`, path);
  }

  /** The path that has to be written back before this one, if any. */
  awaitedBy(path: string): DirtyRow | undefined {
    return this.#renamedTo(path) ?? this.#firstBelow(path);
  }

  /** A dirty path below one that is no directory any more. A removed directory's files go first. */
  #firstBelow(path: string): DirtyRow | undefined {
    const { db, tree } = this.#deps;
    const query = `SELECT ${COLUMNS} FROM dirty WHERE ${below("path")} LIMIT 1`;
    return tree.directoryAt(path) ? undefined : db.first(query, path);
  }

  /**
   * Follows the renames from `path` to the file's present path, and gives that path's row if the
   * file has yet to be written there. It gives nothing if that path itself waits for a path below
   * it, since that could be `path`, and the two would then wait for each other.
   */
  #renamedTo(path: string): DirtyRow | undefined {
    let row: DirtyRow | undefined;
    for (let at = path; !this.#deps.tree.fileAt(at); at = row.path) {
      const { renamed } = this.journalOf(at);
      row = renamed && this.find(renamed.to);
      if (!renamed || !row || row.since > renamed.time) return undefined;
    }
    return row && !this.#firstBelow(row.path) ? row : undefined;
  }

  /**
   * Postpones a path until after the one that it waits for. It takes on that path's failures too,
   * or a sync would wait for it for ever.
   */
  waitFor(path: string, awaited: DirtyRow): void {
    const { db, runtime } = this.#deps;
    const due = Math.max(awaited.due, runtime.now()) + WAIT_MS;
    const query = "UPDATE dirty SET due = ?, failures = ?, error = ? WHERE path = ?";
    db.run(query, due, awaited.failures, awaited.error, path);
  }

  /**
   * Records a rename, so that the old object is deleted only after the new one is written. It
   * clears any earlier rename away from `to`, so the recorded renames never form a cycle.
   */
  noteRename(from: string, to: string): void {
    const { db, runtime } = this.#deps;
    this.amend(from, (journal) => Object.assign(journal, { renamed: { to, time: runtime.now() } }));
    this.amend(to, (journal) => Object.assign(journal, { renamed: undefined }));
    this.#inheritTimes(to, from);
    db.wakeAt(this.nextDue());
  }

  /** Marks `path` dirty, after a conflict has renamed the file at `from` to it. */
  markConflictCopy(path: string, from: string): void {
    this.mark(path, undefined, 0);
    this.#inheritTimes(path, from);
    this.setMetadata(path, this.journalOf(from).metadata);
  }

  /** Sets the metadata with which the file that now has the path will be written back. */
  setMetadata(path: string, metadata: KeptMetadata | undefined): void {
    if (!metadata && !this.journalOf(path).metadata) return;
    this.amend(path, (journal) => Object.assign(journal, { metadata }));
  }

  /**
   * Records that a directory was removed, so that its markers are deleted. A marker is an empty
   * object whose key is the directory's, with a final slash or, as some tools write it, without.
   */
  noteDirectoryRemoved(path: string): void {
    const { config, inventory } = this.#deps;
    const { directories, files } = inventory.at(path);
    const isMarker = ({ source, size }: KnownFile) =>
      size === 0 && config.isWritable(source) && directories.some((it) => it.source === source);
    this.amend(path, (journal) => {
      journal.wasDirectory = true;
      journal.markers = directories.map(({ source, key }) => ({ source, key }));
      if (journal.targets.length > 0 || !files.every(isMarker)) return;
      journal.targets = files.map((it) => copyOf(it, ""));
    });
  }

  /**
   * Makes `path` at least as old and as due as `from`, so a sync that waits for `from` covers it.
   */
  #inheritTimes(path: string, from: string): void {
    const { since, due } = this.find(from) ?? { since: Infinity, due: Infinity };
    const query = "UPDATE dirty SET since = min(since, ?), due = min(due, ?) WHERE path = ?";
    this.#deps.db.run(query, since, due, path);
  }

  /**
   * Marks a path dirty, unless it is already. `before` is the entry that had the path while it was
   * clean, and its objects are what the write-back may replace or delete.
   */
  mark(path: string, before: Entry | undefined, delayMs = this.#delayMs): void {
    const { db, inventory, runtime } = this.#deps;
    const row = this.find(path);
    if (row?.due === NEVER) this.#resumeSuspended();
    if (row) return;
    const holds = stampOf(before);
    const copies = before?.kind === "file" ? inventory.copiesAt(path) : [];
    const journal: Journal = {
      targets: copies.map((it) => copyOf(it, holds)),
      markers: [],
      sent: [],
      restsUntil: db.value("SELECT until FROM rests WHERE path = ?", path),
    };
    const now = runtime.now();
    const values = [path, now, now + delayMs, JSON.stringify(journal)];
    db.run(
      "INSERT INTO dirty (path, since, due, failures, journal) VALUES (?, ?, ?, 0, ?)",
      ...values,
    );
    db.wakeAt(now + delayMs);
  }

  /** Marks a file dirty if it has too few copies, or has one in a source that is being drained. */
  markIfMisplaced(path: string): void {
    const { inventory, tree } = this.#deps;
    const { settings, state, sources } = this.#deps.config;
    if (settings.copies === 1 && state.draining.length === 0) return;
    const file = tree.fileAt(path);
    const { files } = inventory.at(path);
    const copies = inventory.copiesAt(path);
    if (!file || copies.length === 0) return;
    const isDrained = (source: string) => state.draining.includes(source);
    const hasRoom = ({ name }: { name: string }) =>
      this.#deps.config.isWritable(name) &&
      !isDrained(name) &&
      files.every((it) => it.source !== name);
    const isShort = copies.length < settings.copies && sources.all.some(hasRoom);
    if (isShort || copies.some(({ source }) => isDrained(source))) this.mark(path, file, 0);
  }

  find(path: string): DirtyRow | undefined {
    return this.#deps.db.first(`SELECT ${COLUMNS} FROM dirty WHERE path = ?`, path);
  }

  /** The journal of a dirty path. Only an unmount takes it away while a write-back is running. */
  journalOf(path: string): Journal {
    const json = this.#deps.db.value<string>("SELECT journal FROM dirty WHERE path = ?", path);
    if (json === undefined) throw new Unmounted();
    return JSON.parse(json) as Journal;
  }

  /** The multipart uploads that write-backs have begun and not ended. */
  openUploads() {
    const query = "SELECT path FROM dirty WHERE journal ->> 'upload' IS NOT NULL";
    const rows = this.#deps.db.all<DirtyRow>(query);
    return rows.flatMap(({ path }) => this.journalOf(path).upload ?? []);
  }

  /**
   * Edits a path's journal. It reads the row afresh, since a call or an admin may have changed it.
   */
  amend(path: string, change: (journal: Journal) => void): void {
    const journal = this.journalOf(path);
    change(journal);
    this.#deps.db.run("UPDATE dirty SET journal = ? WHERE path = ?", JSON.stringify(journal), path);
  }

  /**
   * The paths to write back now. Those with a file to put come before those with only objects to
   * delete, so that an outsider never finds a renamed file under neither name.
   */
  due(limit: number): string[] {
    const { db, runtime, tree } = this.#deps;
    const query = "SELECT path FROM dirty WHERE due <= ? ORDER BY due, rowid LIMIT ?";
    const paths = db.all<DirtyRow>(query, runtime.now(), limit).map(({ path }) => path);
    const files = paths.filter((path) => tree.fileAt(path));
    return files.length > 0 ? files : paths;
  }

  nextDue(): number | undefined {
    const due = this.#deps.db.value<number>("SELECT min(due) FROM dirty");
    return due === NEVER ? undefined : due;
  }

  /**
   * Makes one path due now, or for a sync all of them. It gives a time that is no earlier than the
   * `since` of any dirty path.
   */
  makeDue(path?: string): number {
    const { db, runtime } = this.#deps;
    const now = runtime.now();
    if (path === undefined)
      db.run("UPDATE dirty SET due = ?1, failures = 0 WHERE due > ?1 OR failures", now);
    else db.run("UPDATE dirty SET due = ?, failures = 0 WHERE path = ?", now, path);
    if (path === undefined) this.#syncs++;
    db.wakeAt(now);
    return Math.max(now, db.value<number>("SELECT max(since) FROM dirty") ?? 0);
  }

  beginRound(): Round {
    return { began: this.#deps.runtime.now(), syncs: this.#syncs };
  }

  /**
   * Makes the paths below a removed directory due now. A flush needs this, since a file that has
   * taken the directory's name waits for them.
   */
  makeDueBelow(path: string): void {
    const { db, runtime, tree } = this.#deps;
    if (tree.directoryAt(path)) return;
    db.run(`UPDATE dirty SET due = ?2, failures = 0 WHERE ${below("path")}`, path, runtime.now());
  }

  /**
   * Keeps a path dirty after a round that succeeded, because the path has changed again meanwhile.
   */
  keepDirty(path: string, { began, syncs }: Round): void {
    const now = this.#deps.runtime.now();
    // A sync that came during the round may be waiting for the new change, so that is due at once.
    const [since, due] = syncs === this.#syncs ? [now, now + this.#delayMs] : [began, now];
    const query = "UPDATE dirty SET since = ?, due = ?, failures = 0, error = NULL WHERE path = ?";
    this.#deps.db.run(query, since, due, path);
  }

  postpone(path: string, delayMs = this.#delayMs): void {
    const { db, runtime } = this.#deps;
    db.run("UPDATE dirty SET due = ? WHERE path = ?", runtime.now() + delayMs, path);
  }

  /** Records a failed try, and backs off exponentially. */
  fail(path: string, error: unknown): void {
    const failures = this.find(path)?.failures ?? 0;
    const query = "UPDATE dirty SET failures = failures + 1, error = ? WHERE path = ?";
    this.#deps.db.run(query, Object(error).detail ?? messageOf(error), path);
    this.postpone(path, Math.min(RETRY.maxMs, RETRY.firstMs * 2 ** failures));
  }

  /**
   * Records a failure and stops trying until the path is changed or synced, so the mount can idle.
   */
  suspend(path: string, error: unknown): void {
    this.fail(path, error);
    this.#deps.db.run("UPDATE dirty SET due = ? WHERE path = ?", NEVER, path);
  }

  #resumeSuspended(): void {
    const { db, runtime } = this.#deps;
    db.run("UPDATE dirty SET due = ?, failures = 0 WHERE due = ?", runtime.now(), NEVER);
    db.wakeAt(runtime.now());
  }

  /**
   * Makes a path clean. If a request to its key may still take effect, the time until which it may
   * is kept in the `rests` table, and the path's next write-back waits until then.
   */
  clear(path: string): void {
    const { db, runtime } = this.#deps;
    const { restsUntil = 0 } = this.journalOf(path);
    if (restsUntil > runtime.now()) {
      db.run("DELETE FROM rests WHERE until <= ?", runtime.now());
      db.run("INSERT OR REPLACE INTO rests (path, until) VALUES (?, ?)", path, restsUntil);
    }
    db.run("DELETE FROM dirty WHERE path = ?", path);
  }

  get #delayMs(): number {
    return this.#deps.config.settings.writeBackSeconds * SECOND;
  }
}
