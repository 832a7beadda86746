/** Counts the rows that statements visit, which Cloudflare bills and Node's SQLite does not tell. */
import type { DatabaseSync } from "node:sqlite";

/** The largest batch of background work stays well below it, and a scan for each row soon passes it. */
export const MAX_ROWS_PER_TURN = 25_000;

const UNFILTERED = /\b(FROM (?!json_each)\w+)(?=\s*(\)|$|ORDER BY|GROUP BY|LIMIT|UNION))/g;

/** Makes `onRow` hear of each row that a statement from `counted` visits. */
export function countRows(sqlite: DatabaseSync, onRow: () => void): void {
  sqlite.function("row_read", { deterministic: false }, () => {
    onRow();
    return 1;
  });
}

/**
 * Puts a call first in each condition. It names no column, so it leaves the choice of index alone,
 * and SQLite makes it for every row that the index leads to, before the other terms reject any.
 */
export function counted(sql: string): string {
  if (!/^\s*(SELECT|WITH|UPDATE|DELETE|INSERT)/.test(sql)) return sql;
  return sql.replaceAll("WHERE", "WHERE row_read() AND").replace(UNFILTERED, "$1 WHERE row_read()");
}
