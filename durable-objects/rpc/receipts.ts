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

const MAX_KNOWN_LANES = 4096;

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
  /**
   * For each lane, an upper bound on its stored `seq`. A ticket above it is new without a query.
   */
  readonly #highest = new Map<string, number>();

  constructor(db: Database, runtime: Runtime) {
    this.#db = db;
    this.#runtime = runtime;
  }

  /**
   * Gives the reply for a ticket that is repeated, overtaken or too old, and nothing if it may run.
   */
  replay(ticket: Ticket): Reply | undefined {
    const mayBeOld = ticket.seq <= (this.#highest.get(ticket.lane) ?? Infinity);
    const last = mayBeOld ? this.#lastOn(ticket.lane) : undefined;
    if (last?.seq === ticket.seq) return JSON.parse(last.reply) as Reply;
    if (last && last.seq > ticket.seq) {
      return errorReply(new FsError("EALREADY", "a later call has taken this lane"));
    }
    const now = this.#runtime.now();
    if (isWithinRetryWindow(now, ticket.issuedAt)) return undefined;
    return this.record(ticket, { kind: "expired", now });
  }

  /** Stores a reply. The caller does this in the SQLite transaction that makes the change. */
  record(ticket: Ticket, reply: Reply): Reply {
    const expires = recordExpiry(this.#runtime.now(), ticket.issuedAt);
    this.#db.runWithoutFlush(
      `INSERT INTO receipts (lane, seq, reply, expires) VALUES (?, ?, ?, ?)
       ON CONFLICT (lane) DO UPDATE
       SET seq = excluded.seq, reply = excluded.reply, expires = max(expires, excluded.expires)
       WHERE excluded.seq > seq`,
      ticket.lane,
      ticket.seq,
      JSON.stringify(reply),
      expires,
    );
    const highest = this.#highest.get(ticket.lane) ?? Infinity;
    if (ticket.seq > highest) this.#highest.set(ticket.lane, ticket.seq);
    this.#db.wakeAt(expires);
    return reply;
  }

  sweep(): void {
    sweepExpired(this.#db, this.#runtime.now(), "receipts", "lane");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#db, "receipts");
  }

  #lastOn(lane: string) {
    const query = "SELECT seq, reply FROM receipts WHERE lane = ?";
    const last = this.#db.first<{ seq: number; reply: string }>(query, lane);
    if (this.#highest.size >= MAX_KNOWN_LANES) this.#highest.clear();
    this.#highest.set(lane, last?.seq ?? -1);
    return last;
  }
}
