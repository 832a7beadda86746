import { invariant } from "../../protocol/model/invariant.ts";
import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import type { Decision, ParticipantStub } from "../plans/messages.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import type { Database } from "../platform/database.ts";
import { callEach } from "../platform/fan-out.ts";
import type { RedoLog } from "../platform/redo-log.ts";
import type { Receipts } from "../rpc/receipts.ts";
import type { Journal, OpenAttempt } from "./journal.ts";
import { SHARD_TIMEOUT_MS } from "./shards.ts";

/** How often the alarm looks for attempts that have been abandoned. */
const RECOVERY_MS = 2 * SECOND;
const RECOVERIES_PER_SWEEP = 16;
/**
 * This is enough for one attempt on every shard. The sweep on waking and the alarm's sweep may have
 * to share the Free plan's 1,000 calls.
 */
const CALLS_PER_SWEEP = 400;

interface Deps {
  db: Pick<Database, "wakeAt">;
  redo: Pick<RedoLog, "flush">;
  runtime: Runtime;
  journal: Journal;
  receipts: Pick<Receipts, "recordLazily">;
  shard(index: number): Pick<ParticipantStub, "finish">;
}

/**
 * Phase two: tells every participant of an attempt the decision, and goes on from the alarm until
 * all have heard it. If an agent may have decided, it finds that out first.
 */
export class Delivery implements AlarmTask {
  readonly #deps: Deps;
  /** The attempts whose phase one this instance is running. Any other open one needs recovery. */
  readonly #voting = new Set<string>();
  readonly #delivering = new Map<string, Promise<Decision | undefined>>();
  /** When recovery last tried each open attempt, by the count of its tries. */
  readonly #triedAt = new Map<string, number>();
  #tries = 0;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Keeps recovery away from a new attempt until `deliver`, and sets the alarm in case of a crash. */
  expect(id: string): void {
    this.#voting.add(id);
    this.#wakeSoon();
  }

  /** Records what an attempt's agent has decided. Recovery could ask it again, so this is lazy. */
  learn(id: string, decision: Decision): void {
    const { journal, receipts } = this.#deps;
    const { participants, delegation, ticket } = journal.open.get(id) ?? {};
    invariant(participants && delegation, "only an attempt's agent decides for it");
    const isCommitted = decision === "commit";
    if (isCommitted)
      receipts.recordLazily(delegation.ticket, { kind: "ok", value: delegation.result });
    journal.saveLazily(id, {
      participants: participants.filter((index) => index !== delegation.agent),
      decision,
      ticket: isCommitted ? ticket : undefined,
    });
  }

  /** Gives the decision, or nothing if the agent cannot be reached. The attempt may stay open. */
  deliver(id: string): Promise<Decision | undefined> {
    this.#voting.delete(id);
    const delivering =
      this.#delivering.get(id) ??
      this.#deliver(id).finally(() => {
        this.#delivering.delete(id);
        this.#wakeSoon();
      });
    this.#delivering.set(id, delivering);
    return delivering;
  }

  /** Ends the attempts that a crash or an unreachable shard has left open. */
  async sweep(): Promise<void> {
    const deliveries: Promise<unknown>[] = [];
    let calls = 0;
    for (const [id, { participants }] of this.#leastLatelyTried()) {
      if (this.#voting.has(id) || this.#delivering.has(id)) continue;
      calls += participants.length;
      if (calls > CALLS_PER_SWEEP || deliveries.length === RECOVERIES_PER_SWEEP) break;
      this.#triedAt.set(id, ++this.#tries);
      deliveries.push(this.deliver(id));
    }
    await Promise.all(deliveries);
    this.#deps.redo.flush();
  }

  nextDue(): number | undefined {
    const { journal, runtime } = this.#deps;
    return journal.open.size > 0 ? runtime.now() + RECOVERY_MS : undefined;
  }

  /** Attempts that wait for one unreachable shard must not keep the others from their turn. */
  #leastLatelyTried(): [string, OpenAttempt][] {
    const triedAt = (id: string) => this.#triedAt.get(id) ?? 0;
    return [...this.#deps.journal.open].sort(([a], [b]) => triedAt(a) - triedAt(b));
  }

  async #deliver(id: string): Promise<Decision | undefined> {
    const { journal } = this.#deps;
    const undecided = journal.open.get(id);
    if (undecided?.delegation && !undecided.decision) {
      // An agent that has committed says so. One that has not is aborted, and then never will.
      const answer = await this.#tell(undecided.delegation.agent, id, "abort").catch(() => "none");
      if (answer === "none") return undefined;
      this.learn(id, answer === "commit" ? "commit" : "abort");
    }
    const attempt = journal.open.get(id);
    const { participants = [], decision = "abort" } = attempt ?? {};
    // The shards are told all at once, since each holds locks until it hears.
    const tell = (index: number) => this.#tell(index, id, decision);
    const { failed } = await callEach(participants, tell, LIMITS.shards);
    if (failed.length > 0) {
      journal.saveLazily(id, { ...attempt, participants: failed });
    } else {
      journal.close(id);
      this.#triedAt.delete(id);
    }
    return decision;
  }

  #tell(index: number, id: string, decision: Decision) {
    const { runtime, shard } = this.#deps;
    return within(runtime, SHARD_TIMEOUT_MS, shard(index).finish(id, decision));
  }

  /** The alarm also writes what the journal has stored lazily. */
  #wakeSoon(): void {
    this.#deps.db.wakeAt(this.#deps.runtime.now() + RECOVERY_MS);
  }
}
