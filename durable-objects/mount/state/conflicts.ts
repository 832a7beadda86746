import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";

const MAX_CONFLICTS = 100;

/** The latest cases in which a write-back could not do as asked, kept for the mount's status. */
export class Conflicts {
  readonly #db: Database;
  readonly #runtime: Runtime;

  constructor(db: Database, runtime: Runtime) {
    this.#db = db;
    this.#runtime = runtime;
  }

  all(): { path: string; error: string; time: number }[] {
    return this.#db.all("SELECT * FROM conflicts");
  }

  report(path: string, error: string): void {
    const db = this.#db;
    db.run("DELETE FROM conflicts WHERE path = ? AND error = ?", path, error);
    db.run(
      "INSERT INTO conflicts (path, error, time) VALUES (?, ?, ?)",
      path,
      error,
      this.#runtime.now(),
    );
    const excess = "SELECT id FROM conflicts ORDER BY id DESC LIMIT -1 OFFSET ?";
    db.run(`DELETE FROM conflicts WHERE id IN (${excess})`, MAX_CONFLICTS);
  }
}
