import type { Store } from "../wiring.ts";

const ROWS_PER_ALARM = 1000;

/** After a split, deletes the rows of the other half, a batch at a time. It frees no chunk. */
export class SplitCleanup {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  sweep(): void {
    const { db, split } = this.#store;
    const phase = split.current;
    if (phase?.name !== "tidying") return;
    db.transact(() => {
      const last =
        phase.table === "entries" ? this.#entries(phase.after) : this.#directories(phase.after);
      if (last !== undefined) split.enter({ ...phase, after: last });
      else if (phase.table === "entries") split.enter({ ...phase, table: "directories", after: 0 });
      else split.enter(undefined);
    });
  }

  nextDue(): number | undefined {
    return this.#store.split.isCleaningUp ? this.#store.now() : undefined;
  }

  #entries(after: number): number | undefined {
    const { entries } = this.#store;
    const rows = entries.pageByIno(after, ROWS_PER_ALARM);
    let budget = ROWS_PER_ALARM;
    for (const entry of rows) {
      if (entries.isLeftOver(entry)) {
        entries.forget(entry);
        budget -= entry.extents;
      }
      if (--budget <= 0) return entry.ino;
    }
    return undefined;
  }

  #directories(after: number): number | undefined {
    const { db, skeleton, xattrs } = this.#store;
    const query = `SELECT ino, slot FROM directories WHERE ino > ? ORDER BY ino LIMIT ${ROWS_PER_ALARM}`;
    const rows = db.all<{ ino: number; slot: number }>(query, after);
    for (const { ino, slot } of rows) {
      if (this.#store.owns(slot)) continue;
      xattrs.clear(ino);
      skeleton.prune(ino);
    }
    return rows[ROWS_PER_ALARM - 1]?.ino;
  }
}
