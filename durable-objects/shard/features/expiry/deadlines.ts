import { SCRATCH_PREFIX } from "../../../../protocol/format/blob-ids.ts";
import type { Directory, Entry } from "../../../../protocol/format/inode.ts";
import { SECOND } from "../../../../protocol/model/limits.ts";
import type { Contender } from "../../locks/path-locks.ts";
import { ARRIVING } from "../../rows/entries.ts";
import { WHOLE_TREE } from "../../rows/split-phase.ts";
import type { Store } from "../../wiring.ts";
import { liveStateOf } from "../live-files/live-state.ts";

const FILES_PER_ALARM = 500;
const POSTPONED_MS = 5 * SECOND;
const IN_SCRATCH = `blob >= '${SCRATCH_PREFIX}'`;

/**
 * Files with a time to live. Writing a file under a mark makes it one. It stays one only while a
 * mark covers it, which is checked again before it is removed; without one its bytes move to R2.
 */
export class Ephemera {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  /** In seconds, by the nearest mark. */
  timeToLive(file: Pick<Entry, "ttl"> | undefined, directory: Directory): number | null {
    let ttl = file?.ttl ?? null;
    let above: Directory | undefined = directory;
    for (; ttl === null && above; above = this.#store.skeleton.parentOf(above)) ttl = above.ttl;
    return ttl;
  }

  /** The file with its `expires` as the marks now have it. The caller stores it. */
  dated(file: Entry): Entry {
    const { skeleton, compactions, db } = this.#store;
    const ttl = this.timeToLive(file, skeleton.require(file.parent));
    if (ttl === null && file.expires === null) return file;
    const expires = ttl === null ? null : file.ctime + ttl * SECOND;
    if (expires === null) compactions.request(file.ino);
    db.wakeAt(expires ?? undefined);
    return { ...file, expires };
  }

  /** For a file that has moved, or is under a mark that has changed. */
  redate(file: Entry): Entry {
    const dated = file.expires === null ? file : this.dated(file);
    if (dated.expires !== file.expires) this.#store.entries.update(file, dated);
    return dated;
  }

  /**
   * Some directory's mark or place has changed. The alarm goes through all the files. A pass that
   * is under way ends first, or it might never reach the last: its row's `id` counts the passes due.
   */
  review(): void {
    const { db } = this.#store;
    if (!db.any("SELECT 1 FROM entries WHERE expires IS NOT NULL")) return;
    if (db.any("SELECT 1 FROM review")) db.run("UPDATE review SET id = 2 WHERE expires > 0");
    else db.run("INSERT INTO review VALUES (1, 0, 0)");
    db.wakeAt(this.#store.now());
  }

  /** Whether any file that is no longer ephemeral may still have bytes on their way to R2. */
  get isAnyPromoting(): boolean {
    const { db } = this.#store;
    // CROSS makes SQLite go through the queue, and not through every entry.
    const queued = `SELECT 1 FROM compactions CROSS JOIN entries USING (ino) WHERE expires IS NULL
      AND EXISTS (SELECT 1 FROM extents WHERE extents.ino = entries.ino AND ${IN_SCRATCH})`;
    return db.any("SELECT 1 FROM review") || db.any(queued);
  }

  hasScratchBytes(ino: number): boolean {
    return this.#store.db.any(`SELECT 1 FROM extents WHERE ino = ? AND ${IN_SCRATCH}`, ino);
  }

  async sweep(): Promise<void> {
    const { db, locks } = this.#store;
    db.transact(() => this.#reviewSome());
    const who = { age: { since: this.#store.now(), lane: "" } };
    const query = `SELECT ino FROM entries WHERE expires <= ? LIMIT ${FILES_PER_ALARM}`;
    const removals = db.all<{ ino: number }>(query, who.age.since).map(({ ino }) =>
      locks.whenFree(
        who,
        () => db.transact(() => this.#expire(ino, who)),
        // It is still due, so the next alarm tries again.
        () => {},
      ),
    );
    await Promise.all(removals);
  }

  /** Rounded up, so that files written one after another share an alarm. */
  nextDue(): number | undefined {
    const { db } = this.#store;
    if (db.any("SELECT 1 FROM review")) return this.#store.now();
    const due = db.value<number>("SELECT min(expires) FROM entries WHERE expires IS NOT NULL");
    return due && Math.ceil(due / SECOND) * SECOND;
  }

  #reviewSome(): void {
    const { db, entries } = this.#store;
    const passes = db.value<number>("SELECT id FROM review");
    if (passes === undefined) return;
    const rows = db.all<{ expires: number; ino: number }>(
      `SELECT expires, ino FROM entries WHERE expires IS NOT NULL
       AND (expires, ino) > (SELECT expires, ino FROM review) ORDER BY 1, 2 LIMIT ${FILES_PER_ALARM}`,
    );
    for (const { ino } of rows) {
      const file = entries.byIno(ino);
      if (file && file.parent !== ARRIVING) this.redate(file);
    }
    const last = rows[FILES_PER_ALARM - 1];
    if (last) db.run("UPDATE review SET expires = ?, ino = ?", last.expires, last.ino);
    else if (passes > 1) db.run("UPDATE review SET id = 1, expires = 0, ino = 0");
    else db.run("DELETE FROM review");
  }

  /** It waits for locks and recalls as an `unlink` would. */
  #expire(ino: number, who: Contender): void {
    const { entries, skeleton, locks, reservations, db } = this.#store;
    locks.check(who, WHOLE_TREE, "path");
    const now = this.#store.now();
    const stored = entries.byIno(ino);
    const directory = stored && skeleton.get(stored.parent);
    const chain = directory && skeleton.chainTo(directory);
    if (!stored || !chain) {
      // It is arriving, or waits to be tidied or reclaimed.
      const postpone = "UPDATE entries SET expires = ? WHERE ino = ? AND expires IS NOT NULL";
      db.run(postpone, now + POSTPONED_MS, ino);
      return;
    }
    const keys = [...chain.map(({ key }) => key), stored.key];
    locks.check(who, [keys], "path");
    const file = this.redate(stored);
    if (file.expires === null || file.expires > now) return;
    const isReserved = [keys, keys.slice(0, -1)].some((it) => reservations.covering(it).length > 0);
    if (isReserved || liveStateOf(file, now)?.state === "open") {
      entries.update(file, { ...file, expires: now + POSTPONED_MS });
      return;
    }
    this.#store.makeWay(keys, "name", []);
    entries.destroy(file);
    skeleton.touch(file.parent);
    this.#store.changed(keys, "name", directory.slot);
  }
}
