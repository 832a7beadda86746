/**
 * The log of the keys whose rows have changed since a split began. Triggers keep it, so no code
 * that writes a row has to know of splits. It exists only while the shard is the source of one.
 */
import type { Database } from "../../platform/database.ts";
import type { SplitCursor } from "../rows/split-phase.ts";
import { SPLIT_TABLES, TABLES } from "../rows/tables.ts";

const EVENTS = { INSERT: "NEW", UPDATE: "NEW", DELETE: "OLD" };

/** It is safe to repeat, and then covers any table that a migration has added meanwhile. */
export function startLog(db: Database): void {
  db.run(
    "CREATE TABLE IF NOT EXISTS split_log (position INTEGER PRIMARY KEY, name TEXT NOT NULL, key NOT NULL)",
  );
  for (const table of SPLIT_TABLES) {
    const key = TABLES[table].key;
    for (const [event, row] of Object.entries(EVENTS)) {
      db.run(
        `CREATE TRIGGER IF NOT EXISTS log_${table}_${event} AFTER ${event} ON ${table} BEGIN
         INSERT INTO split_log (name, key) VALUES ('${key}', ${row}.${key}); END`,
      );
    }
  }
}

export function dropLog(db: Database): void {
  for (const table of SPLIT_TABLES) {
    for (const event of Object.keys(EVENTS)) db.run(`DROP TRIGGER log_${table}_${event}`);
  }
  db.run("DROP TABLE split_log");
}

/** How many changes the target has yet to hear of. */
export function changesAfter(db: Database, { after }: SplitCursor): number {
  return (db.value<number>("SELECT max(position) FROM split_log") ?? 0) - Number(after);
}
