/**
 * Receipts make a mutation happen exactly once. A receipt is the stored reply to a ticket, and it
 * is kept until any resend of that ticket would be refused as too old.
 */
import { FsError } from "../../protocol/model/errors.ts";
import { HOUR, LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Ticket } from "../../protocol/wire/calls.ts";
import { errorReply, type Reply } from "../../protocol/wire/replies.ts";
import type { Database } from "../platform/database.ts";
import { nextExpiry, sweepExpired } from "../platform/expiring-rows.ts";
import type { LoggedTable, RedoLog } from "../platform/redo-log.ts";

/** As the redo log stores it, so its order stays. */
type Receipt = [seq: number, expires: number, reply: Reply];

/**
 * When the record of a message that was first sent at `issuedAt` can be deleted. By then the
 * message is refused as too old, unless its sender's clock was over a day ahead.
 */
export function recordExpiry(now: number, issuedAt: number): number {
  const latest = Math.max(now, Math.min(issuedAt, now + 24 * HOUR));
  return latest + LIMITS.retryWindowMs + LIMITS.clockSkewMs;
}

/** Whether a message is within the retry window, so that a first send can be told from a repeat. */
export function isWithinRetryWindow(now: number, issuedAt: number): boolean {
  return now - LIMITS.retryWindowMs <= issuedAt && issuedAt <= now + LIMITS.clockSkewMs;
}

/**
 * The last answer given on each lane. Errors and redirects are kept as well as successes: a copy
 * of the call that turns up late must not run after its caller was told something else.
 */
export class Receipts {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #logged: LoggedTable<string, Receipt>;

  constructor(db: Database, runtime: Runtime, redo: RedoLog) {
    this.#db = db;
    this.#runtime = runtime;
    this.#logged = redo.table("receipts", (lane, receipt) => this.#store(lane, receipt));
  }

  /**
   * Gives the reply for a ticket that is repeated, overtaken or too old, and nothing if it may run.
   */
  replay(ticket: Ticket): Reply | undefined {
    const [seq, , reply] = this.#lastOn(ticket.lane) ?? [-1];
    if (seq === ticket.seq) return reply;
    if (seq > ticket.seq) {
      return errorReply(new FsError("EALREADY", "a later call has taken this lane"));
    }
    const now = this.#runtime.now();
    if (isWithinRetryWindow(now, ticket.issuedAt)) return undefined;
    return this.record(ticket, { kind: "expired", now });
  }

  /** Stores a reply. The caller does this in the SQLite transaction that makes the change. */
  record(ticket: Ticket, reply: Reply): Reply {
    const receipt = this.#receiptFor(ticket, reply);
    if (receipt) this.#logged.set(ticket.lane, receipt);
    return reply;
  }

  /** For a reply that could be worked out again from what is stored already. */
  recordLazily(ticket: Ticket, reply: Reply): void {
    const receipt = this.#receiptFor(ticket, reply);
    if (receipt) this.#logged.setLazily(ticket.lane, receipt);
  }

  sweep(): void {
    sweepExpired(this.#db, this.#runtime.now(), "receipts", "lane");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#db, "receipts");
  }

  /** Gives nothing if a later call has taken the lane. */
  #receiptFor({ lane, seq, issuedAt }: Ticket, reply: Reply): Receipt | undefined {
    const [lastSeq, lastExpiry = 0] = this.#lastOn(lane) ?? [-1];
    if (lastSeq >= seq) return undefined;
    return [seq, Math.max(lastExpiry, recordExpiry(this.#runtime.now(), issuedAt)), reply];
  }

  #lastOn(lane: string): Receipt | undefined {
    const logged = this.#logged.get(lane);
    if (logged) return logged;
    const query = "SELECT seq, expires, reply FROM receipts WHERE lane = ?";
    const row = this.#db.first<{ seq: number; expires: number; reply: string }>(query, lane);
    return row && [row.seq, row.expires, JSON.parse(row.reply) as Reply];
  }

  #store(lane: string, [seq, expires, reply]: Receipt): void {
    if (expires <= this.#runtime.now()) return;
    this.#db.run(
      `INSERT INTO receipts (lane, seq, reply, expires) VALUES (?, ?, ?, ?) ON CONFLICT (lane)
       DO UPDATE SET seq = excluded.seq, reply = excluded.reply, expires = excluded.expires`,
      ...[lane, seq, JSON.stringify(reply), expires],
    );
    this.#db.wakeAt(expires);
  }
}
