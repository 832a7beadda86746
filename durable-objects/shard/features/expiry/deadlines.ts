import type { Entry } from "../../../../protocol/format/inode.ts";
import { SECOND } from "../../../../protocol/model/limits.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { Database } from "../../../platform/database.ts";
import type { CompactionQueue } from "../../contents/compaction-queue.ts";
import type { ResolvedHere } from "../../namespace/resolver.ts";
import { ARRIVING, type Entries } from "../../rows/entries.ts";
import type { Skeleton } from "../../rows/skeleton.ts";

const FILES_PER_ALARM = 500;

interface Deps {
  db: Database;
  runtime: Runtime;
  skeleton: Pick<Skeleton, "require" | "timeToLiveIn">;
  entries: Pick<Entries, "byIno" | "update">;
  compactions: Pick<CompactionQueue, "request">;
}

/**
 * Works out when each ephemeral file expires. A file becomes ephemeral when it is written while it,
 * or a directory above it, has a time to live. It stays so only while one does. After that it is
 * queued for compaction, which takes its bytes from scratch to R2.
 */
export class Deadlines {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Whether a file that is written at this path is ephemeral. */
  isEphemeral({ entry, directory }: ResolvedHere): boolean {
    return (entry?.ttl ?? this.#deps.skeleton.timeToLiveIn(directory)) !== null;
  }

  /** The file, with `expires` as the times to live now have it. The caller stores it. */
  withDeadline(file: Entry): Entry {
    const { skeleton, compactions, db } = this.#deps;
    const ttl = file.ttl ?? skeleton.timeToLiveIn(skeleton.require(file.parent));
    if (ttl === null && file.expires === null) return file;
    const expires = ttl === null ? null : file.ctime + ttl * SECOND;
    if (expires === null) compactions.request(file.ino);
    db.wakeAt(expires ?? undefined);
    return { ...file, expires };
  }

  /**
   * Brings the stored deadline up to date, for a file that has moved or may have another time to
   * live.
   */
  refresh(file: Entry): Entry {
    const current = file.expires === null ? file : this.withDeadline(file);
    if (current.expires !== file.expires) this.#deps.entries.update(file, current);
    return current;
  }

  /**
   * Asks for a review, in which the alarm refreshes every deadline, since some directory has a new
   * time to live or a new place. One that is under way ends first, or it might never reach the last
   * file. The `id` of the row in `review` counts the reviews that are due.
   */
  requestReview(): void {
    const { db, runtime } = this.#deps;
    if (!db.any("SELECT 1 FROM entries WHERE expires IS NOT NULL")) return;
    if (this.isReviewing) db.run("UPDATE review SET id = 2 WHERE expires > 0");
    else db.run("INSERT INTO review (id, expires, ino) VALUES (1, 0, 0)");
    db.wakeAt(runtime.now());
  }

  get isReviewing(): boolean {
    return this.#deps.db.any("SELECT 1 FROM review");
  }

  /** Takes the review one page further, if there is one. */
  reviewSome(): void {
    const { db, entries } = this.#deps;
    const reviews = db.value<number>("SELECT id FROM review");
    if (reviews === undefined) return;
    const rows = db.all<{ expires: number; ino: number }>(
      `SELECT expires, ino FROM entries WHERE expires IS NOT NULL
       AND (expires, ino) > (SELECT expires, ino FROM review) ORDER BY 1, 2 LIMIT ${FILES_PER_ALARM}`,
    );
    for (const { ino } of rows) {
      const file = entries.byIno(ino);
      if (file && file.parent !== ARRIVING) this.refresh(file);
    }
    const last = rows[FILES_PER_ALARM - 1];
    if (last) db.run("UPDATE review SET expires = ?, ino = ?", last.expires, last.ino);
    else if (reviews > 1) db.run("UPDATE review SET id = 1, expires = 0, ino = 0");
    else db.run("DELETE FROM review");
  }
}
