import { DETACHED } from "../rows/skeleton.ts";
import type { Store } from "../wiring.ts";

/** About how many rows one alarm deletes. Calls are served between alarms. */
const ROWS_PER_ALARM = 2000;

/** Reclaims what recursive removes have detached, from the top down, a batch at a time. */
export class Orphans {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  sweep(): void {
    const { db, skeleton, entries } = this.#store;
    db.transact(() => {
      for (let budget = ROWS_PER_ALARM; budget > 0; budget--) {
        const [orphan] = skeleton.children(DETACHED, 1);
        if (!orphan) return;
        for (const child of skeleton.children(orphan.ino, budget)) {
          skeleton.detach(child);
          budget--;
        }
        for (const entry of entries.page(orphan.ino, "", budget)) {
          entries.destroy(entry);
          budget -= 1 + entry.extents;
          if (budget <= 0) return;
        }
        if (budget > 0) skeleton.delete(orphan);
      }
    });
  }

  nextDue(): number | undefined {
    return this.#store.skeleton.hasChildren(DETACHED) ? this.#store.now() : undefined;
  }
}
