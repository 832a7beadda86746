import type { Store } from "../wiring.ts";
import { FIRST_CURSOR, type SplitBatch, type SplitCursor, unpack } from "./split-batches.ts";

export interface Arrived {
  entries: number;
  bytes: number;
}

/** The side of a split that takes over half the slots. It serves nothing until it is activated. */
export class SplitTarget {
  readonly #store: Store;

  constructor(store: Store, isBornOfSplit: boolean) {
    this.#store = store;
    const { db, split, totals } = store;
    if (!isBornOfSplit || totals.current.depth !== null || split.current) return;
    db.transact(() => split.enter({ name: "arriving", cursor: FIRST_CURSOR }));
    split.settleLock();
  }

  /** Takes the parcel only if it is the next one, and says how far the copy has come. */
  unpack(parcel: SplitBatch | null): (Arrived & { cursor: SplitCursor }) | null {
    const { db, split, totals } = this.#store;
    if (split.current?.name !== "arriving") return null;
    let { cursor } = split.current;
    if (parcel?.from.stage === cursor.stage && parcel.from.after === cursor.after) {
      cursor = parcel.next;
      db.transact(() => {
        const { entries, bytes } = unpack(db, parcel);
        totals.add(entries, bytes);
        split.enter({ name: "arriving", cursor });
      });
    }
    const { entries, bytes } = totals.current;
    return { entries, bytes, cursor };
  }

  activate(): void {
    const { db, split, totals, trie, reservations, range } = this.#store;
    if (split.current?.name !== "arriving") return;
    db.transact(() => {
      totals.setDepth(range.depth);
      split.enter({ name: "tidying", table: "directories", after: 0 });
      db.wakeAt(this.#store.now());
    });
    trie.clear();
    reservations.reload();
    this.#store.mountPoints.reload();
    this.#store.watches.reload();
    this.#store.ephemera.review();
    split.settleLock();
  }
}
