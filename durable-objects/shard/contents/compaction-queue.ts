import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";

/**
 * The files that the compactor should look at, and when. A file stays queued until it is in good
 * shape.
 */
export class CompactionQueue {
  readonly #db: Database;
  readonly #runtime: Runtime;

  constructor(db: Database, runtime: Runtime) {
    this.#db = db;
    this.#runtime = runtime;
  }

  request(ino: number): void {
    const now = this.#runtime.now();
    this.#db.run("INSERT OR IGNORE INTO compactions (ino, due) VALUES (?, ?)", ino, now);
    this.#db.wakeAt(now);
  }

  has(ino: number): boolean {
    return this.#db.any("SELECT 1 FROM compactions WHERE ino = ?", ino);
  }

  /** The file that has been due for longest. */
  firstDue(): number | undefined {
    const query = "SELECT ino FROM compactions WHERE due <= ? ORDER BY due LIMIT 1";
    return this.#db.value(query, this.#runtime.now());
  }

  nextDue(): number | undefined {
    return this.#db.value("SELECT min(due) FROM compactions");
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
}
