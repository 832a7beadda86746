/**
 * Brings an object's tables up to this release's schema, in one SQLite transaction. Data of a newer
 * release is refused, never read.
 */
import { invariant } from "../../protocol/model/invariant.ts";
import type { Database } from "./database.ts";

/** Step `n` takes a database from version `n` to `n + 1`. Released steps never change. */
export type Migrations = readonly string[];

/** Gives 0 for a database that has never been migrated. */
export function schemaVersion(db: Database, table = "schema_version"): number {
  if (!db.any("SELECT 1 FROM sqlite_master WHERE name = ?", table)) return 0;
  const version = db.value<number>(`SELECT version FROM ${table}`);
  invariant(version !== undefined, "a schema's version table has a row");
  return version;
}

/** `table` holds the version. A mount has two sets of tables, and keeps a version for each. */
export function migrate(db: Database, migrations: Migrations, table = "schema_version"): void {
  const version = schemaVersion(db, table);
  if (version === migrations.length) return;
  if (version > migrations.length) {
    throw new Error(
      `this object's data has schema version ${version}, and this release of durafs ` +
        `reads up to ${migrations.length}: deploy the newer release again`,
    );
  }
  db.transact(() => {
    for (const step of migrations.slice(version)) db.run(step);
    db.run(`CREATE TABLE IF NOT EXISTS ${table} (version INTEGER NOT NULL)`);
    db.run(`DELETE FROM ${table}`);
    db.run(`INSERT INTO ${table} (version) VALUES (?)`, migrations.length);
  });
}
