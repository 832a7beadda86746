import { HOUR, SECOND } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";

/**
 * A file is often read, replaced or deleted just after it is written, so its put waits. A
 * transaction on very many shards may have to sit that out, so it is well below the usual `retryMs`.
 */
const WHOLE_FILE_WAIT_MS = 15 * SECOND;
/** The waits end at multiples of this, so that files written one after another share an alarm. */
const WAIT_STEP_MS = 5 * SECOND;
/** A writer may be waiting for an urgent file, so it is dated back to go before the whole files. */
const HEAD_START_MS = HOUR;

/** A queue this long counts as full, which bounds the cost of adding it up. */
const MAX_QUEUED_FILES = 10_000;
const RECOUNT_MS = SECOND;

/**
 * The files that the compactor should look at, and when. A file stays queued until it is in good
 * shape.
 */
export class CompactionQueue {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #maxBytes: number;
  /** The backlog of the queued files when it was last added up, and what was admitted since. */
  #backlog = { bytes: 0, countedAt: -Infinity };

  constructor(db: Database, runtime: Runtime, maxBytes: number) {
    this.#db = db;
    this.#runtime = runtime;
    this.#maxBytes = maxBytes;
  }

  /** Asks for a look at a file as soon as may be. */
  request(ino: number): void {
    const now = this.#runtime.now();
    this.#db.run(
      `INSERT INTO compactions (ino, due) VALUES (?1, ?2)
       ON CONFLICT (ino) DO UPDATE SET due = ?2 WHERE due > ?2`,
      ...[ino, now - HEAD_START_MS],
    );
    this.#db.wakeAt(now);
  }

  /** Queues a file that has just been written whole. If it was queued, its wait starts again. */
  requestLater(ino: number): void {
    const due = Math.ceil((this.#runtime.now() + WHOLE_FILE_WAIT_MS) / WAIT_STEP_MS) * WAIT_STEP_MS;
    this.#db.run(
      `INSERT INTO compactions (ino, due) VALUES (?1, ?2)
       ON CONFLICT (ino) DO UPDATE SET due = ?2 WHERE due != ?2`,
      ...[ino, due],
    );
    this.#db.wakeAt(due);
  }

  /**
   * Says whether the shard has room for these bytes to await R2, and if so counts them. What a
   * refused or overwritten file was given comes back at the next count.
   */
  admit(bytes: number): boolean {
    const now = this.#runtime.ticks();
    if (now - this.#backlog.countedAt >= RECOUNT_MS) {
      this.#backlog = { bytes: this.#countBacklog(), countedAt: now };
    }
    if (this.#backlog.bytes + bytes > this.#maxBytes) return false;
    this.#backlog.bytes += bytes;
    return true;
  }

  has(ino: number): boolean {
    return this.#db.any("SELECT 1 FROM compactions WHERE ino = ?", ino);
  }

  /** The file that has been due for longest, other than these. */
  firstDue(except: ReadonlySet<number>): number | undefined {
    const query = "SELECT ino FROM compactions WHERE due <= ? ORDER BY due LIMIT ?";
    const rows = this.#db.all<{ ino: number }>(query, this.#runtime.now(), except.size + 1);
    return rows.find(({ ino }) => !except.has(ino))?.ino;
  }

  nextDue(): number | undefined {
    return this.#db.value("SELECT min(due) FROM compactions");
  }

  /** Puts a file that has had its turn behind the other urgent ones. */
  sendToBack(ino: number): undefined {
    return this.postpone(ino, -HEAD_START_MS);
  }

  postpone(ino: number, pauseMs: number): undefined {
    this.#db.run(
      "UPDATE compactions SET due = ? WHERE ino = ?",
      this.#runtime.now() + pauseMs,
      ino,
    );
  }

  drop(ino: number): undefined {
    this.#db.run("DELETE FROM compactions WHERE ino = ?", ino);
  }

  #countBacklog(): number {
    const queued = this.#db.first<{ files: number; bytes: number }>(
      `SELECT count(*) AS files, total(backlog) AS bytes
       FROM (SELECT ino FROM compactions LIMIT ${MAX_QUEUED_FILES}) LEFT JOIN entries USING (ino)`,
    );
    return queued && queued.files < MAX_QUEUED_FILES ? queued.bytes : Infinity;
  }
}
