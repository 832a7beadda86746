/** Helpers for the tables whose rows have an `expires` column, and are deleted by the alarm. */
import type { Database } from "./database.ts";

const SWEEP_ROWS = 2000;

/** Deletes a bounded batch of expired rows. `key` is the table's primary key. */
export function sweepExpired(db: Database, now: number, table: string, key: string): void {
  db.run(
    `DELETE FROM ${table} WHERE ${key} IN
     (SELECT ${key} FROM ${table} WHERE expires <= ? LIMIT ${SWEEP_ROWS})`,
    now,
  );
}

/** When a row next expires, rounded up to a minute so that many rows share one alarm. */
export function nextExpiry(db: Database, table: string): number | undefined {
  const earliest = db.value<number>(`SELECT min(expires) FROM ${table}`);
  return earliest && Math.ceil(earliest / 60_000) * 60_000;
}
