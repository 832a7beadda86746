import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import type { Directories } from "../namespace/directories.ts";
import type { Entries } from "../rows/entries.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { Skeleton } from "../rows/skeleton.ts";
import type { SplitPhase } from "../rows/split-phase.ts";

const ROWS_PER_ALARM = 1000;

interface Deps {
  db: Database;
  runtime: Runtime;
  slots: OwnedSlots;
  split: SplitPhase;
  entries: Pick<Entries, "pageByIno" | "isLeftOver" | "delete">;
  skeleton: Pick<Skeleton, "deleteDependentRows">;
  directories: Pick<Directories, "prune">;
}

/**
 * After a split, deletes the rows of the other half, a batch at a time. It frees no chunk, since
 * the files live on in the other shard.
 */
export class SplitCleanup implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  sweep(): void {
    const { db, split } = this.#deps;
    const phase = split.current;
    if (phase?.name !== "tidying") return;
    db.transact(() => {
      const last =
        phase.table === "entries"
          ? this.#cleanEntries(phase.after)
          : this.#cleanDirectories(phase.after);
      if (last !== undefined) split.enter({ ...phase, after: last });
      else if (phase.table === "entries") split.enter({ ...phase, table: "directories", after: 0 });
      else split.enter(undefined);
    });
  }

  nextDue(): number | undefined {
    return this.#deps.split.isCleaningUp ? this.#deps.runtime.now() : undefined;
  }

  /** Gives the inode number to go on after, or nothing at the end of the table. */
  #cleanEntries(after: number): number | undefined {
    const { entries } = this.#deps;
    let budget = ROWS_PER_ALARM;
    for (const entry of entries.pageByIno(after, ROWS_PER_ALARM)) {
      if (entries.isLeftOver(entry)) {
        entries.delete(entry);
        budget -= entry.extents;
      }
      if (--budget <= 0) return entry.ino;
    }
    return undefined;
  }

  #cleanDirectories(after: number): number | undefined {
    const { db, slots, skeleton, directories } = this.#deps;
    const query = `SELECT ino, slot FROM directories WHERE ino > ? ORDER BY ino LIMIT ${ROWS_PER_ALARM}`;
    const rows = db.all<{ ino: number; slot: number }>(query, after);
    for (const { ino, slot } of rows) {
      if (slots.owns(slot)) continue;
      skeleton.deleteDependentRows(ino);
      directories.prune(ino);
    }
    return rows[ROWS_PER_ALARM - 1]?.ino;
  }
}
