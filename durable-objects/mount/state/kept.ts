import type { Database } from "../../platform/database.ts";
import { atOrBelow } from "./paths.ts";

/**
 * The directories that stay though no source has a key below them. A bucket has no empty
 * directories, so without this list a directory that was made or emptied here would vanish at its
 * next lookup.
 */
export class KeptDirectories {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  add(path: string): void {
    this.#db.run("INSERT OR IGNORE INTO kept (path) VALUES (?)", path);
  }

  anyAtOrBelow(path: string): boolean {
    return this.#db.any(`SELECT 1 FROM kept WHERE ${atOrBelow("path")}`, path);
  }

  forgetAtOrBelow(path: string): void {
    this.#db.run(`DELETE FROM kept WHERE ${atOrBelow("path")}`, path);
  }
}
