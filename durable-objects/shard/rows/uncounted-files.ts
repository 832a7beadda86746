import type { Entry } from "../../../protocol/format/inode.ts";
import type { Database } from "../../platform/database.ts";
import type { Skeleton } from "./skeleton.ts";
import type { Totals } from "./totals.ts";

const MAX_UNCOUNTED = 1000;

/**
 * Before schema version 5, a create stored only its entry, and left the totals and its directory's
 * times for later. Those entries lie past the stored inode counter, and this catches up on them.
 */
export function countUncountedFiles(db: Database, totals: Totals, skeleton: Skeleton): void {
  const first = totals.nextIno;
  const files = db.all<Pick<Entry, "parent" | "size" | "birthtime">>(
    "SELECT parent, size, birthtime FROM entries WHERE ino >= ? AND ino < ? ORDER BY ino",
    ...[first, first + MAX_UNCOUNTED],
  );
  if (files.length === 0) return;
  db.transact(() => {
    for (const { parent, size, birthtime } of files) {
      skeleton.touch(parent, birthtime);
      totals.newIno();
      totals.add(1, size);
    }
  });
}
