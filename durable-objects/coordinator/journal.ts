import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import type { Decision, ParticipantStub } from "../plans/messages.ts";
import type { Database } from "../platform/database.ts";
import { callEach } from "../platform/fan-out.ts";

export const SHARD_TIMEOUT_MS = LIMITS.lockWaitMs + 5 * SECOND;
/** How long after a row was last written the alarm looks at it, in case it was abandoned. */
const RECOVERY_MS = 2 * SECOND;
const RECOVERIES_PER_SWEEP = 16;
/**
 * This is enough for one attempt on every shard. The sweep on waking and the alarm's sweep may have
 * to share the Free plan's 1,000 calls.
 */
const CALLS_PER_SWEEP = 400;

interface Row {
  id: string;
  /** The indexes of the shards that have yet to hear the decision, as a JSON array. */
  participants: string;
  decision: Decision | null;
}

/**
 * The coordinator's durable record of open commit attempts, in the table `transactions`. A shard is
 * recorded before it is asked anything, and a row is deleted only when all its shards have heard
 * the decision.
 */
export class Journal {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #shard: (index: number) => ParticipantStub;
  /** The attempts that this instance is running or delivering. Any other row needs recovery. */
  readonly #inProgress = new Set<string>();

  constructor(db: Database, runtime: Runtime, shard: (index: number) => ParticipantStub) {
    this.#db = db;
    this.#runtime = runtime;
    this.#shard = shard;
  }

  /** Records all the shards that an attempt has asked so far, or is about to ask. */
  enlist(id: string, participants: ReadonlySet<number>): void {
    const due = this.#runtime.now() + RECOVERY_MS;
    this.#inProgress.add(id);
    this.#db.run(
      "INSERT OR REPLACE INTO transactions (id, participants, decision, ticket, due) VALUES (?, ?, NULL, NULL, ?)",
      ...[id, JSON.stringify([...participants]), due],
    );
    this.#db.wakeAt(due);
  }

  /**
   * Stores the decision to commit. An abort needs no record: a row without a decision means one.
   */
  commit(id: string, ticket: string): void {
    this.#db.run(
      "UPDATE transactions SET decision = 'commit', ticket = ? WHERE id = ?",
      ticket,
      id,
    );
  }

  /** The id of the attempt that committed this ticket's call, if a shard has yet to hear of it. */
  undelivered(ticket: string): string | undefined {
    return this.#db.value("SELECT id FROM transactions WHERE ticket = ?", ticket);
  }

  /** Tells every participant the outcome. Those that cannot be reached hear it from the alarm. */
  async deliver(id: string): Promise<void> {
    const row = this.#db.first<Row>("SELECT * FROM transactions WHERE id = ?", id);
    if (!row) return;
    this.#inProgress.add(id);
    const tell = (index: number) =>
      within(
        this.#runtime,
        SHARD_TIMEOUT_MS,
        this.#shard(index).finish(id, row.decision ?? "abort"),
      );
    // The shards are told all at once, since each holds locks until it hears.
    const { failed } = await callEach(participantsOf(row), tell, LIMITS.shards);
    this.#inProgress.delete(id);
    if (failed.length === 0) {
      this.#db.run("DELETE FROM transactions WHERE id = ?", id);
    } else {
      const due = this.#runtime.now() + RECOVERY_MS;
      const postpone = "UPDATE transactions SET participants = ?, due = ? WHERE id = ?";
      this.#db.run(postpone, JSON.stringify(failed), due, id);
      this.#db.wakeAt(due);
    }
  }

  /** Delivers the outcome of the attempts that a crash or an unreachable shard has left open. */
  async sweep(): Promise<void> {
    const rows = this.#db.all<Row>(
      "SELECT * FROM transactions ORDER BY due LIMIT ?",
      RECOVERIES_PER_SWEEP + this.#inProgress.size,
    );
    const abandoned = rows.filter(({ id }) => !this.#inProgress.has(id));
    const deliveries: Promise<void>[] = [];
    let calls = 0;
    for (const row of abandoned.slice(0, RECOVERIES_PER_SWEEP)) {
      calls += participantsOf(row).length;
      if (calls > CALLS_PER_SWEEP) break;
      deliveries.push(this.deliver(row.id));
    }
    await Promise.all(deliveries);
  }

  /** It is always a little ahead, or a running attempt's overdue row would make the alarm spin. */
  nextDue(): number | undefined {
    const due = this.#db.value<number>("SELECT min(due) FROM transactions");
    return due && Math.max(due, this.#runtime.now() + RECOVERY_MS / 4);
  }
}

function participantsOf({ participants }: Row): number[] {
  return JSON.parse(participants) as number[];
}
