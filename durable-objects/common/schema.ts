import type { Database } from "./database.ts";

/** Step `n` takes a database from version `n` to `n + 1`. Released steps never change. */
export type Migrations = readonly string[];

export function schemaVersion(db: Database): number {
  if (!db.any("SELECT 1 FROM sqlite_master WHERE name = 'schema_version'")) return 0;
  return db.value<number>("SELECT version FROM schema_version") ?? 0;
}

export function migrate(db: Database, migrations: Migrations): void {
  const version = schemaVersion(db);
  if (version === migrations.length) return;
  if (version > migrations.length) {
    throw new Error(
      `this object's data has schema version ${version}, and this release of durafs ` +
        `reads up to ${migrations.length}: deploy the newer release again`,
    );
  }
  db.transact(() => {
    for (const step of migrations.slice(version)) db.run(step);
    db.run("CREATE TABLE IF NOT EXISTS schema_version (version INTEGER NOT NULL)");
    db.run("DELETE FROM schema_version");
    db.run("INSERT INTO schema_version VALUES (?)", migrations.length);
  });
}
