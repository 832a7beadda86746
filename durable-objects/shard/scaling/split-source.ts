import { otherHalf } from "../../../protocol/format/slots.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import type { Subscribers } from "../features/leases/subscribers.ts";
import type { Watches } from "../features/watches/watches.ts";
import { type PathLocks, WHOLE_TREE } from "../locks/path-locks.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import { SPLIT, type SplitCursor, type SplitPhase } from "../rows/split-phase.ts";
import { TABLES_BY_SPLIT } from "../rows/tables.ts";
import type { Totals } from "../rows/totals.ts";
import { CatchUp } from "./catch-up.ts";
import type { Pressure } from "./pressure.ts";
import { pack, type SplitBatch } from "./split-batches.ts";
import { changesAfter, dropLog, startLog } from "./split-log.ts";
import type { Arrived } from "./split-target.ts";

/** Small batches hold other calls up less. A busy shard gets big ones, since each has to queue. */
const KEYS_PER_BATCH = { usual: 1000, busy: 8000 };

interface Deps {
  db: Database;
  runtime: Runtime;
  slots: OwnedSlots;
  split: SplitPhase;
  locks: Pick<PathLocks, "check" | "whenFree">;
  totals: Pick<Totals, "add" | "setDepth">;
  subscribers: Pick<Subscribers, "recall">;
  watches: Pick<Watches, "noteHead">;
  pressure: Pick<Pressure, "isBusy">;
  /** Drops what is kept in memory of the rows, since the split has changed them behind its back. */
  reload(): void;
}

/**
 * The side of a split that gives up half its slots. It goes on serving while its rows are copied,
 * and pauses only for the last few. Each call names the shard depth that the split starts from, so
 * a late one does nothing.
 */
export class SplitSource {
  readonly #deps: Deps;
  #catchUp = new CatchUp();

  constructor(deps: Deps) {
    this.#deps = deps;
    const { db, split } = deps;
    // The shard may have woken on a newer release, with more tables than when the split began.
    if (split.isSource) db.transact(() => startLog(db));
  }

  /** The longest that a split has kept calls waiting here. */
  get longestPauseMs(): number {
    return this.#deps.db.value("SELECT longest_pause FROM totals") ?? 0;
  }

  /**
   * The rows from `cursor` on, or null if the split cannot go on just now. Near the end it pauses
   * the shard.
   */
  pack(depth: number, cursor: SplitCursor): SplitBatch | null | Promise<SplitBatch | null> {
    const { db, slots, split, locks } = this.#deps;
    if (slots.range.depth !== depth) return null;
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

  /** The target has every row, so the other half of the slots is the target's from now on. */
  release(depth: number, arrived: Arrived): void {
    const { db, runtime, slots, split, totals, reload } = this.#deps;
    if (slots.range.depth !== depth || split.current?.name !== "frozen") return;
    const pauseMs = runtime.now() - split.current.since;
    this.#catchUp = new CatchUp();
    db.transact(() => {
      dropLog(db);
      db.run("UPDATE totals SET longest_pause = max(longest_pause, ?)", pauseMs);
      // These go at once, since only one shard may act on them. Entries wait for the cleanup.
      for (const table of TABLES_BY_SPLIT.bySlot) {
        db.run(`DELETE FROM ${table} WHERE slot & ? != 0`, 2 ** depth);
      }
      totals.setDepth(depth + 1);
      totals.add(-arrived.entries, -arrived.bytes);
      split.enter({ name: "tidying", table: "entries", after: 0 });
      db.wakeAt(runtime.now());
    });
    reload();
    split.updateLock();
  }

  #isCaughtUp(cursor: SplitCursor): boolean {
    if (cursor.stage !== "log") return false;
    const behind = changesAfter(this.#deps.db, cursor);
    this.#catchUp.note(behind);
    return behind < this.#maxKeys() / 2 || this.#catchUp.isOutrun;
  }

  /**
   * It first waits for open commit attempts to end and for caches to let go. Plain calls go on
   * meanwhile.
   */
  #freezeAndPack(depth: number, cursor: SplitCursor): SplitBatch | null {
    const { db, runtime, slots, split, locks, subscribers, watches } = this.#deps;
    if (slots.range.depth !== depth) return null;
    if (!split.isPaused) {
      locks.check(SPLIT, WHOLE_TREE, "subtree");
      subscribers.recall(WHOLE_TREE, "name");
      db.transact(() => {
        watches.noteHead();
        split.enter({ name: "frozen", since: runtime.now() });
      });
      split.updateLock();
    }
    return this.#pack(cursor);
  }

  #pack(cursor: SplitCursor): SplitBatch {
    const { db, slots, split } = this.#deps;
    // Whatever the copying has not caught up with is left for the pause, so it first tries harder.
    const maxKeys = this.#catchUp.isLosing ? KEYS_PER_BATCH.busy : this.#maxKeys();
    return pack(db, cursor, otherHalf(slots.range), split.isPaused, maxKeys);
  }

  #maxKeys(): number {
    return KEYS_PER_BATCH[this.#deps.pressure.isBusy ? "busy" : "usual"];
  }
}
