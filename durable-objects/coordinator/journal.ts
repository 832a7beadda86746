import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import type { Decision, ParticipantStub } from "../plans/messages.ts";
import type { Database } from "../platform/database.ts";
import { callEach } from "../platform/fan-out.ts";

export const SHARD_TIMEOUT_MS = LIMITS.lockWaitMs + 5 * SECOND;
const RECOVERY_MS = 2 * SECOND;
const RECOVERIES_PER_SWEEP = 16;
/** Enough for every shard. A sweep on waking and the alarm's may share the Free plan's 1,000 calls. */
const CALLS_PER_SWEEP = 400;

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
  readonly #shard: (index: number) => ParticipantStub;
  /** The transactions that this instance is seeing to. Any other row was left by a failure. */
  readonly #inProgress = new Set<string>();

  constructor(db: Database, runtime: Runtime, shard: (index: number) => ParticipantStub) {
    this.#db = db;
    this.#runtime = runtime;
    this.#shard = shard;
  }

  enlist(id: string, participants: ReadonlySet<number>): void {
    const due = this.#runtime.now() + RECOVERY_MS;
    this.#inProgress.add(id);
    this.#db.run(
      "INSERT OR REPLACE INTO transactions (id, participants, decision, ticket, due) VALUES (?, ?, NULL, NULL, ?)",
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
    this.#inProgress.add(id);
    const tell = (index: number) =>
      within(
        this.#runtime,
        SHARD_TIMEOUT_MS,
        this.#shard(index).finish(id, row.decision ?? "abort"),
      );
    // All at once, since each holds locks until it hears.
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

  nextDue(): number | undefined {
    const due = this.#db.value<number>("SELECT min(due) FROM transactions");
    return due && Math.max(due, this.#runtime.now() + RECOVERY_MS / 4);
  }
}

function participantsOf({ participants }: Row): number[] {
  return JSON.parse(participants) as number[];
}
