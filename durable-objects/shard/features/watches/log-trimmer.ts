import { LIMITS, MINUTE } from "../../../../protocol/model/limits.ts";
import type { Database } from "../../../platform/database.ts";

/** The most events that one step counts or deletes. */
const PAGE = 2000;

interface Row {
  seq: number;
  watch: string;
  expires: number;
}

/**
 * Keeps the watches' log within its limits of age and length, a page at a time. It deletes a
 * watch's oldest events first, and reports each cut, so that a watcher can be told what it missed.
 */
export class LogTrimmer {
  readonly #db: Database;
  readonly #onCut: (watch: string, through: number) => void;
  /**
   * The log has `count` events up to the number `through`. This is kept in memory, since a stored
   * count would cost a write for each event.
   */
  #counted = { count: 0, through: 0 };
  #isCounting = false;

  /** `onCut` hears of the last event that a watch has lost, in the transaction that deletes it. */
  constructor(db: Database, onCut: (watch: string, through: number) => void) {
    this.#db = db;
    this.#onCut = onCut;
  }

  /** Starts the count again. Call it when events come or go other than by appending or `trim`. */
  forgetCount(): void {
    this.#counted = { count: 0, through: 0 };
  }

  /** Deletes up to a page of the oldest events, if they have expired or the log is too long. */
  trim(now: number): void {
    this.#countNextPage();
    const excess = this.#counted.count - LIMITS.watchLogEvents;
    if (excess <= 0 && this.#oldestExpiry() > now) return;
    const page = this.#db.all<Row>(
      "SELECT seq, watch, expires FROM events ORDER BY seq LIMIT ?",
      PAGE,
    );
    const firstKept = page.findIndex(({ expires }, at) => at >= excess && expires > now);
    const stale = firstKept < 0 ? page : page.slice(0, firstKept);
    const lastByWatch = new Map(stale.map(({ watch, seq }) => [watch, seq]));
    this.#db.transact(() => {
      for (const [watch, seq] of lastByWatch) this.#onCut(watch, seq);
      this.#db.run("DELETE FROM events WHERE seq <= ?", stale.at(-1)?.seq ?? 0);
    });
    // The count starts at the oldest event and covers at least a page, so it included all these.
    this.#counted.count -= stale.length;
  }

  /** Deletes a page of one watch's events, if it has more than that. Says whether it had. */
  shorten(watch: string): boolean {
    const through = this.#db.value<number>(
      "SELECT seq FROM events WHERE watch = ? ORDER BY seq LIMIT 1 OFFSET ?",
      ...[watch, PAGE],
    );
    if (through === undefined) return false;
    this.#db.transact(() => {
      this.#onCut(watch, through);
      this.#db.run("DELETE FROM events WHERE watch = ? AND seq <= ?", watch, through);
    });
    this.forgetCount();
    return true;
  }

  nextDue(now: number): number {
    if (this.#isCounting || this.#counted.count > LIMITS.watchLogEvents) return now;
    return Math.ceil(this.#oldestExpiry() / MINUTE) * MINUTE;
  }

  #countNextPage(): void {
    const { count, through } = this.#counted;
    const page = this.#db.all<Pick<Row, "seq">>(
      "SELECT seq FROM events WHERE seq > ? ORDER BY seq LIMIT ?",
      ...[through, PAGE],
    );
    this.#counted = { count: count + page.length, through: page.at(-1)?.seq ?? through };
    this.#isCounting = page.length === PAGE;
  }

  #oldestExpiry(): number {
    return this.#db.value<number>("SELECT expires FROM events ORDER BY seq LIMIT 1") ?? Infinity;
  }
}
