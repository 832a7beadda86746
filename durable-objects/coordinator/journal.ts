import { LIMITS, SECOND } from "../../protocol/limits.ts";
import { type Runtime, within } from "../../protocol/runtime.ts";
import type { Database } from "../common/database.ts";
import type { Decision, Participant } from "../common/two-phase.ts";

export const SHARD_TIMEOUT_MS = LIMITS.lockWaitMs + 5 * SECOND;
const RECOVERY_MS = 2 * SECOND;
/** Each may call every shard, and an alarm has 10,000 subrequests. */
const RECOVERIES_PER_ALARM = 16;

interface Row {
  id: string;
  participants: string;
  decision: Decision | null;
}

/**
 * The durable record of open transactions. A shard is written down before it is asked anything,
 * and a row goes only when all its shards have heard the decision.
 */
export class Journal {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #shard: (index: number) => Participant;
  /** The transactions that this instance is seeing to. Any other row was left by a failure. */
  readonly #attended = new Set<string>();

  constructor(db: Database, runtime: Runtime, shard: (index: number) => Participant) {
    this.#db = db;
    this.#runtime = runtime;
    this.#shard = shard;
  }

  enlist(id: string, participants: ReadonlySet<number>): void {
    const due = this.#runtime.now() + RECOVERY_MS;
    this.#attended.add(id);
    this.#db.run(
      "INSERT OR REPLACE INTO transactions VALUES (?, ?, NULL, NULL, ?)",
      ...[id, JSON.stringify([...participants]), due],
    );
    this.#db.wakeAt(due);
  }

  /** The commit point. An abort needs no record, since that is what a missing decision means. */
  commit(id: string, ticket: string): void {
    this.#db.run(
      "UPDATE transactions SET decision = 'commit', ticket = ? WHERE id = ?",
      ticket,
      id,
    );
  }

  /** The commit of a call, if some shard has yet to hear of it. */
  undelivered(ticket: string): string | undefined {
    return this.#db.value("SELECT id FROM transactions WHERE ticket = ?", ticket);
  }

  /** Tells every participant the outcome. Those that cannot be reached hear it from the alarm. */
  async deliver(id: string): Promise<void> {
    const row = this.#db.first<Row>("SELECT * FROM transactions WHERE id = ?", id);
    if (!row) return;
    this.#attended.add(id);
    const deliveries = await Promise.allSettled(
      (JSON.parse(row.participants) as number[]).map(async (index) => {
        const told = this.#shard(index).finish(id, row.decision ?? "abort");
        await within(this.#runtime, SHARD_TIMEOUT_MS, told);
      }),
    );
    this.#attended.delete(id);
    if (deliveries.every(({ status }) => status === "fulfilled")) {
      this.#db.run("DELETE FROM transactions WHERE id = ?", id);
    } else {
      const due = this.#runtime.now() + RECOVERY_MS;
      this.#db.run("UPDATE transactions SET due = ? WHERE id = ?", due, id);
      this.#db.wakeAt(due);
    }
  }

  async sweep(): Promise<void> {
    const rows = this.#db.all<{ id: string }>(
      "SELECT id FROM transactions ORDER BY due LIMIT ?",
      RECOVERIES_PER_ALARM + this.#attended.size,
    );
    const unattended = rows.filter(({ id }) => !this.#attended.has(id));
    await Promise.all(unattended.slice(0, RECOVERIES_PER_ALARM).map(({ id }) => this.deliver(id)));
  }

  nextDue(): number | undefined {
    const due = this.#db.value<number>("SELECT min(due) FROM transactions");
    return due && Math.max(due, this.#runtime.now() + RECOVERY_MS / 4);
  }
}
