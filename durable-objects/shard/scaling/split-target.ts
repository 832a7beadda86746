import { invariant } from "../../../protocol/model/invariant.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import type { Deadlines } from "../features/expiry/deadlines.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { SplitCursor, SplitPhase } from "../rows/split-phase.ts";
import { hasRowsOfUnknownTable } from "../rows/tables.ts";
import type { Totals } from "../rows/totals.ts";
import { FIRST_CURSOR, type SplitBatch, unpack } from "./split-batches.ts";

/**
 * What the target has received, which the source takes off its totals. The volume stores it as
 * JSON.
 */
export interface Arrived {
  entries: number;
  bytes: number;
}

interface Deps {
  db: Database;
  runtime: Runtime;
  slots: OwnedSlots;
  split: SplitPhase;
  totals: Pick<Totals, "current" | "add" | "setDepth">;
  deadlines: Pick<Deadlines, "requestReview">;
  /** Drops what is kept in memory of the rows, since the split has changed them behind its back. */
  reload(): void;
}

/** The side of a split that takes over half the slots. It serves nothing until it is activated. */
export class SplitTarget {
  readonly #deps: Deps;

  constructor(deps: Deps, isMadeBySplit: boolean) {
    this.#deps = deps;
    const { db, split, totals } = deps;
    if (!isMadeBySplit || totals.current.depth !== null || split.current) return;
    db.transact(() => split.enter({ name: "arriving", cursor: FIRST_CURSOR }));
    split.updateLock();
  }

  /** Takes the batch if it is the next one. It says how far the copy has come, or null for "not now". */
  unpack(batch: SplitBatch | null): (Arrived & { cursor: SplitCursor }) | null {
    const { db, split, totals } = this.#deps;
    if (split.current?.name !== "arriving") return null;
    // The deploy that brought the new table will reach this shard too, so the split waits for it.
    if (batch && hasRowsOfUnknownTable(batch.rows)) return null;
    let { cursor } = split.current;
    if (batch?.from.stage === cursor.stage && batch.from.after === cursor.after) {
      cursor = batch.next;
      db.transact(() => {
        const { entries, bytes } = unpack(db, batch);
        totals.add(entries, bytes);
        split.enter({ name: "arriving", cursor });
      });
    }
    const { entries, bytes } = totals.current;
    return { entries, bytes, cursor };
  }

  activate(): void {
    const { db, runtime, slots, split, totals, deadlines, reload } = this.#deps;
    if (split.current?.name !== "arriving") return;
    invariant(
      split.current.cursor.stage === "done",
      "a new shard serves only once it has every row",
    );
    db.transact(() => {
      totals.setDepth(slots.range.depth);
      split.enter({ name: "tidying", table: "directories", after: 0 });
      db.wakeAt(runtime.now());
    });
    reload();
    // The source may have been in the middle of a review, whose row stays there.
    deadlines.requestReview();
    split.updateLock();
  }
}
