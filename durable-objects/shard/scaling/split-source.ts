import { otherHalf } from "../../../protocol/format/slots.ts";
import { SPLIT, WHOLE_TREE } from "../rows/split-phase.ts";
import type { Store } from "../wiring.ts";
import {
  backlogAt,
  dropLog,
  pack,
  type SplitBatch,
  type SplitCursor,
  startLog,
} from "./split-batches.ts";
import type { Arrived } from "./split-target.ts";

/** Small parcels keep other calls from waiting. But on a busy shard each parcel waits its turn. */
const KEYS_PER_PARCEL = { usual: 1000, busy: 8000 };
/** If changes outrun the copying for this many parcels, waiting would only make the pause longer. */
const MAX_LOSING_ROUNDS = 8;

/**
 * The side of a split that gives up half its slots. Each call names the depth that it splits from,
 * so that a late one does nothing.
 */
export class SplitSource {
  readonly #store: Store;
  #leastBacklog = Infinity;
  #losingRounds = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  /** How long a split has kept calls waiting here. */
  get longestPauseMs(): number {
    return this.#store.db.value("SELECT longest_pause FROM totals") ?? 0;
  }

  /** The rows from `cursor` on, or null for "not now". Near the end it stops serving. */
  pack(depth: number, cursor: SplitCursor): SplitBatch | null | Promise<SplitBatch | null> {
    const { db, split, locks } = this.#store;
    if (this.#store.range.depth !== depth) return null;
    if (!split.current) {
      db.transact(() => {
        startLog(db);
        split.enter({ name: "sending" });
      });
    }
    if (split.current?.name === "frozen") return this.#pack(cursor);
    if (split.current?.name !== "sending") return null;
    if (!this.#isCaughtUp(cursor)) return this.#pack(cursor);
    return locks.whenFree(
      SPLIT,
      () => this.#freezeAndPack(depth, cursor),
      () => null,
    );
  }

  /** The target has everything, so the other half is its from now on. */
  release(depth: number, arrived: Arrived): void {
    const { db, split, totals, trie, range } = this.#store;
    if (range.depth !== depth || split.current?.name !== "frozen") return;
    const pauseMs = this.#store.now() - split.current.since;
    this.#leastBacklog = Infinity;
    this.#losingRounds = 0;
    db.transact(() => {
      dropLog(db);
      db.run("UPDATE totals SET longest_pause = max(longest_pause, ?)", pauseMs);
      // Deleted outright, since the target now answers for their chunks.
      for (const table of ["uploads", "reservations", "watches", "events"]) {
        db.run(`DELETE FROM ${table} WHERE slot & ? != 0`, 2 ** depth);
      }
      totals.setDepth(depth + 1);
      totals.add(-arrived.entries, -arrived.bytes);
      split.enter({ name: "tidying", table: "entries", after: 0 });
      db.wakeAt(this.#store.now());
    });
    trie.clear();
    this.#store.watches.reload();
    split.settleLock();
  }

  #isCaughtUp(cursor: SplitCursor): boolean {
    if (cursor.stage !== "log") return false;
    const backlog = backlogAt(this.#store.db, cursor);
    this.#losingRounds = backlog < this.#leastBacklog ? 0 : this.#losingRounds + 1;
    this.#leastBacklog = Math.min(this.#leastBacklog, backlog);
    return backlog < this.#maxKeys() / 2 || this.#losingRounds >= MAX_LOSING_ROUNDS;
  }

  /** Transactions drain, and caches let go, while plain calls are still served. */
  #freezeAndPack(depth: number, cursor: SplitCursor): SplitBatch | null {
    const { db, split, locks, subscribers, range } = this.#store;
    if (range.depth !== depth) return null;
    if (!split.isPaused) {
      locks.check(SPLIT, WHOLE_TREE, "subtree");
      subscribers.recall(WHOLE_TREE, "name");
      db.transact(() => {
        this.#store.watches.noteHead();
        split.enter({ name: "frozen", since: this.#store.now() });
      });
      split.settleLock();
    }
    return this.#pack(cursor);
  }

  #pack(cursor: SplitCursor): SplitBatch {
    const { db, range, split } = this.#store;
    return pack(db, cursor, otherHalf(range), split.isPaused, this.#maxKeys());
  }

  #maxKeys(): number {
    return KEYS_PER_PARCEL[this.#store.pressure.isBusy ? "busy" : "usual"];
  }
}
