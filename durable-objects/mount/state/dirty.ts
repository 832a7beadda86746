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

export interface DirtyRow {
  path: string;
  since: number;
  due: number;
  failures: number;
  error: string | null;
}

/** One try at a path's write-back. */
export interface Round {
  began: number;
  /** How many syncs had been asked for by then. */
  syncs: number;
}

const COLUMNS = "path, since, due, failures, error";
const WAIT_MS = SECOND / 4;
/** The due time of a path that no further try could write back, and of those that wait for it. */
const NEVER = Number.MAX_VALUE;
/** R2 takes one write a second to a key. */
const RETRY = { firstMs: 2 * SECOND, maxMs: 5 * MINUTE };

interface Deps {
  db: Database;
  runtime: Runtime;
  config: MountConfig;
  tree: Pick<MountTree, "fileAt" | "directoryAt">;
  inventory: Pick<Inventory, "at" | "copiesAt">;
}

/**
 * The dirty paths: those where the tree has changed, and the sources have yet to follow. Until a path
 * has been written back, the tree is the truth there, and what the sources say of it is ignored.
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

  /** The files that were in a directory go before it does. */
  #firstBelow(path: string): DirtyRow | undefined {
    const { db, tree } = this.#deps;
    const query = `SELECT ${COLUMNS} FROM dirty WHERE ${below("path")} LIMIT 1`;
    return tree.directoryAt(path) ? undefined : db.first(query, path);
  }

  /** Where a renamed file is now, if it has yet to be sent. Never one that waits: it may be for us. */
  #renamedTo(path: string): DirtyRow | undefined {
    let row: DirtyRow | undefined;
    for (let at = path; !this.#deps.tree.fileAt(at); at = row.path) {
      const { renamed } = this.journalOf(at);
      row = renamed && this.find(renamed.to);
      if (!renamed || !row || row.since > renamed.time) return undefined;
    }
    return row && !this.#firstBelow(row.path) ? row : undefined;
  }

  /** It fails along with what it waits for, or else a sync would wait for ever. */
  waitFor(path: string, awaited: DirtyRow): void {
    const { db, runtime } = this.#deps;
    const due = Math.max(awaited.due, runtime.now()) + WAIT_MS;
    const query = "UPDATE dirty SET due = ?, failures = ?, error = ? WHERE path = ?";
    db.run(query, due, awaited.failures, awaited.error, path);
  }

  /** The new name leads nowhere, so renames never form a ring. */
  noteRename(from: string, to: string): void {
    const { db, runtime } = this.#deps;
    this.amend(from, (journal) => Object.assign(journal, { renamed: { to, time: runtime.now() } }));
    this.amend(to, (journal) => Object.assign(journal, { renamed: undefined }));
    this.#inheritTimes(to, from);
    db.wakeAt(this.nextDue());
  }

  /** Marks the name that a conflict has given to the file at `from`. */
  markConflictCopy(path: string, from: string): void {
    this.mark(path, undefined, 0);
    this.#inheritTimes(path, from);
    this.setMetadata(path, this.journalOf(from).metadata);
  }

  /** Says what the object of the file that now has the path is to carry. */
  setMetadata(path: string, metadata: KeptMetadata | undefined): void {
    if (!metadata && !this.journalOf(path).metadata) return;
    this.amend(path, (journal) => Object.assign(journal, { metadata }));
  }

  /** An empty object of a directory's name is its marker, as some tools write it, and goes too. */
  noteDirectoryRemoved(path: string): void {
    const deps = this.#deps;
    const { directories, files } = deps.inventory.at(path);
    const isMarker = ({ source, size }: KnownFile) =>
      size === 0 &&
      deps.config.isWritable(source) &&
      directories.some((it) => it.source === source);
    this.amend(path, (journal) => {
      journal.wasDirectory = true;
      journal.markers = directories.map(({ source, key }) => ({ source, key }));
      if (journal.targets.length > 0 || !files.every(isMarker)) return;
      journal.targets = files.map((it) => copyOf(it, ""));
    });
  }

  /** So a sync that waits for one waits for the other too. */
  #inheritTimes(path: string, from: string): void {
    const { since, due } = this.find(from) ?? { since: Infinity, due: Infinity };
    const query = "UPDATE dirty SET since = min(since, ?), due = min(due, ?) WHERE path = ?";
    this.#deps.db.run(query, since, due, path);
  }

  /** `before` is what had the path while it was still clean. */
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

  /** Sees to a clean file that has too few copies, or one in a source that is being drained. */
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

  journalOf(path: string): Journal {
    const json = this.#deps.db.value<string>("SELECT journal FROM dirty WHERE path = ?", path);
    if (json === undefined) throw new Unmounted();
    return JSON.parse(json) as Journal;
  }

  openUploads() {
    const query = "SELECT path FROM dirty WHERE journal ->> 'upload' IS NOT NULL";
    const rows = this.#deps.db.all<DirtyRow>(query);
    return rows.flatMap(({ path }) => this.journalOf(path).upload ?? []);
  }

  /** Reads it afresh, since an admin may have added to it meanwhile. */
  amend(path: string, change: (journal: Journal) => void): void {
    const journal = this.journalOf(path);
    change(journal);
    this.#deps.db.run("UPDATE dirty SET journal = ? WHERE path = ?", JSON.stringify(journal), path);
  }

  /** Puts come before deletes, so that an outsider never finds a renamed file under neither name. */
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

  /** Makes one path, or all, due now. Gives the time that they have all been dirty since, at the latest. */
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

  /** A file that has taken a directory's name waits for what was in that, so a flush needs it gone. */
  makeDueBelow(path: string): void {
    const { db, runtime, tree } = this.#deps;
    if (tree.directoryAt(path)) return;
    db.run(`UPDATE dirty SET due = ?2, failures = 0 WHERE ${below("path")}`, path, runtime.now());
  }

  /** What it held when the round began has been written back, and it has changed again. */
  keepDirty(path: string, { began, syncs }: Round): void {
    const now = this.#deps.runtime.now();
    // A sync that came during the round may have come after the change.
    const [since, due] = syncs === this.#syncs ? [now, now + this.#delayMs] : [began, now];
    const query = "UPDATE dirty SET since = ?, due = ?, failures = 0, error = NULL WHERE path = ?";
    this.#deps.db.run(query, since, due, path);
  }

  postpone(path: string, delayMs = this.#delayMs): void {
    const { db, runtime } = this.#deps;
    db.run("UPDATE dirty SET due = ? WHERE path = ?", runtime.now() + delayMs, path);
  }

  fail(path: string, error: unknown): void {
    const failures = this.find(path)?.failures ?? 0;
    const query = "UPDATE dirty SET failures = failures + 1, error = ? WHERE path = ?";
    this.#deps.db.run(query, Object(error).detail ?? messageOf(error), path);
    this.postpone(path, Math.min(RETRY.maxMs, RETRY.firstMs * 2 ** failures));
  }

  /** Fails a path until it is changed or synced, so that the mount can be idle meanwhile. */
  suspend(path: string, error: unknown): void {
    this.fail(path, error);
    this.#deps.db.run("UPDATE dirty SET due = ? WHERE path = ?", NEVER, path);
  }

  #resumeSuspended(): void {
    const { db, runtime } = this.#deps;
    db.run("UPDATE dirty SET due = ?, failures = 0 WHERE due = ?", runtime.now(), NEVER);
    db.wakeAt(runtime.now());
  }

  /** Makes a path clean. If it has to rest, that is remembered for its next change. */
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
