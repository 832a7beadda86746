import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Ticket } from "../../protocol/wire/calls.ts";
import { attemptId, laneName, parseAttemptId } from "../plans/attempt-ids.ts";
import type { Decision } from "../plans/messages.ts";
import type { Database } from "../platform/database.ts";
import type { LoggedTable, RedoLog } from "../platform/redo-log.ts";

/** Every shard keeps a row for each lane that it has met, so there are only so many. */
const MAX_LANES = 256;

/** Says that one shard, the last to vote, may have been asked to decide. It is stored as JSON. */
export interface Delegation {
  agent: number;
  /** The call that a commit answers, and its result. */
  ticket: Ticket;
  result: unknown;
}

/** An attempt that some shard may still hold locks for. It is stored as JSON. */
export interface OpenAttempt {
  /** The shards that have yet to hear the decision. */
  participants: number[];
  /** Without one, the agent has the last word. With no agent either, the attempt is aborted. */
  decision?: Decision | undefined;
  delegation?: Delegation | undefined;
  /** The key of its call's ticket, if it has committed or may have. */
  ticket?: string | undefined;
}

interface Row {
  id: string;
  participants: string;
  decision: Decision | null;
  ticket: string | null;
  delegation: string | null;
}

/**
 * The coordinator's durable record of open commit attempts, in the table `transactions`. A shard is
 * recorded before it is asked anything, and an attempt is closed only when all its shards have heard
 * the decision. What recovery could work out again is stored lazily, with the next attempt.
 */
export class Journal {
  readonly #db: Database;
  readonly #runtime: Runtime;
  readonly #index: number;
  readonly #logged: LoggedTable<string, OpenAttempt | null>;
  readonly #sequence: LoggedTable<0, number>;
  readonly #open = new Map<string, OpenAttempt>();
  readonly #busyLanes = new Set<string | undefined>();
  #lastSeq: number;

  constructor(db: Database, redo: RedoLog, runtime: Runtime, index: number) {
    this.#db = db;
    this.#runtime = runtime;
    this.#index = index;
    this.#logged = redo.table("transactions", (id, attempt) => this.#store(id, attempt));
    this.#sequence = redo.table("sequence", (_, seq) =>
      db.run("UPDATE sequence SET last = ?", seq),
    );
    this.#lastSeq = this.#sequence.get(0) ?? db.value("SELECT last FROM sequence") ?? 0;
    for (const row of db.all<Row>("SELECT * FROM transactions"))
      this.#open.set(row.id, decode(row));
    for (const [id, attempt] of this.#logged.entries()) {
      if (attempt) this.#open.set(id, attempt);
      else this.#open.delete(id);
    }
    for (const id of this.#open.keys()) this.#busyLanes.add(parseAttemptId(id)?.lane);
  }

  get open(): ReadonlyMap<string, OpenAttempt> {
    return this.#open;
  }

  /** Gives the id for a new attempt, which `close` has to end. With no lane free, it gives nothing. */
  begin(): string | undefined {
    for (let number = 0; number < MAX_LANES; number++) {
      const lane = laneName(this.#index, number);
      if (this.#busyLanes.has(lane)) continue;
      this.#busyLanes.add(lane);
      // The clock keeps the numbers rising even if the object is restored to an earlier time.
      this.#lastSeq = Math.max(this.#lastSeq + 1, Math.floor(this.#runtime.now()));
      this.#sequence.setLazily(0, this.#lastSeq);
      return attemptId({ lane, seq: this.#lastSeq });
    }
    return undefined;
  }

  save(id: string, attempt: OpenAttempt): void {
    this.#logged.set(id, attempt);
    this.#open.set(id, attempt);
  }

  saveLazily(id: string, attempt: OpenAttempt): void {
    this.#logged.setLazily(id, attempt);
    this.#open.set(id, attempt);
  }

  close(id: string): void {
    if (this.#open.delete(id)) this.#logged.setLazily(id, null);
    this.#busyLanes.delete(parseAttemptId(id)?.lane);
  }

  /** The open attempt that has committed this ticket's call, or may have. */
  attemptFor(ticket: Ticket): string | undefined {
    const key = keyOf(ticket);
    for (const [id, attempt] of this.#open) if (attempt.ticket === key) return id;
    return undefined;
  }

  #store(id: string, attempt: OpenAttempt | null): void {
    if (!attempt) {
      this.#db.run("DELETE FROM transactions WHERE id = ?", id);
      return;
    }
    const { participants, decision = null, ticket = null, delegation } = attempt;
    this.#db.run(
      `INSERT OR REPLACE INTO transactions (id, participants, decision, ticket, due, delegation)
       VALUES (?, ?, ?, ?, 0, ?)`,
      ...[id, JSON.stringify(participants), decision, ticket],
      delegation ? JSON.stringify(delegation) : null,
    );
  }
}

export function keyOf({ lane, seq }: Ticket): string {
  return `${lane}/${seq}`;
}

function decode({ participants, decision, ticket, delegation }: Row): OpenAttempt {
  return {
    participants: JSON.parse(participants) as number[],
    decision: decision ?? undefined,
    ticket: ticket ?? undefined,
    delegation: delegation === null ? undefined : (JSON.parse(delegation) as Delegation),
  };
}
