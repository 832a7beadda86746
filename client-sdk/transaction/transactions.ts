/**
 * Runs a client's transactions, each until it commits or runs out of attempts. A transaction keeps
 * its age across attempts, so it ends up the oldest and wins its write locks.
 */
import { type FsError, hasCode } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { sleep } from "../../protocol/model/runtime.ts";

import { AFTER_CONFLICT, pauseBefore } from "../routing/retry-budget.ts";
import type { Router, RouterSetup } from "../routing/router.ts";

import { Attempt } from "./attempt.ts";
import type { ObserveRequest } from "./observe-request.ts";
import { TransactionConflictError, type TransactionSettings } from "./options.ts";
import { SharedReadCache } from "./read-cache.ts";

export interface TransactionsSetup {
  routing: RouterSetup;
  router: Router;
  /** How much of one transaction's reads is kept for the next. */
  cacheBytes: number;
}

/** What a transaction's function makes its calls on, during one run. */
interface RunSession {
  /** Refuses new calls, and resolves when those under way have ended. */
  drain(): Promise<void>;
}

const CONTENDED_MS = 10 * SECOND;
const MAX_CONTENDED = 4096;
/** From this run on it locks all that it reads, so that steady writers cannot starve it. */
const GREEDY_RUN = 4;

export class Transactions {
  readonly #setup: TransactionsSetup;
  readonly #readCache: SharedReadCache | undefined;
  /**
   * For each name that has caused a conflict, the time until which it is locked at its first read.
   */
  readonly #contended = new Map<string, number>();

  constructor(setup: TransactionsSetup) {
    const { routing, cacheBytes } = setup;
    const { runtime, routingState } = routing;
    this.#setup = setup;
    if (cacheBytes > 0)
      this.#readCache = new SharedReadCache(runtime, cacheBytes, () => routingState.lanes.ended);
  }

  async run<T, Session extends RunSession>(
    openSession: (attempt: Attempt) => Session,
    work: (session: Session) => T | Promise<T>,
    settings: TransactionSettings,
  ) {
    const { routing, router } = this.#setup;
    const { runtime, routingState } = routing;
    const { isolation, attempts, locks, signal } = settings;
    const owner = locks
      ? { holder: runtime.uniqueId(), since: routingState.lanes.now() }
      : undefined;
    let awaited: ObserveRequest | undefined;
    for (let run = 1; ; run++) {
      const attempt = new Attempt({
        ...{ router, runtime, owner, isolation, signal },
        isContended: (id) => run >= GREEDY_RUN || this.#isContended(id),
        cache: this.#readCache?.viewFor({
          isFirst: run === 1,
          mayGoUnvalidated: isolation !== "strict",
        }),
      });
      const outcome = await runOnce(attempt, openSession(attempt), work, awaited).finally(() => {
        this.#readCache?.forget(attempt.locking.written);
        return attempt.cleanUp();
      });
      if ("value" in outcome) return outcome.value;
      if ("thrown" in outcome) throw outcome.thrown;
      this.#lost(attempt);
      if (run === attempts) throw new TransactionConflictError(run, outcome.conflict.detail);
      awaited = attempt.locking.lostLock;
      await sleep(runtime, pauseBefore(run - 1, AFTER_CONFLICT, runtime));
      signal?.throwIfAborted();
    }
  }

  #isContended(id: string): boolean {
    return (this.#contended.get(id) ?? -Infinity) > this.#setup.routing.runtime.ticks();
  }

  #lost({ locking, observations }: Attempt): void {
    this.#readCache?.forget(observations.all.map(({ id }) => id));
    if (this.#contended.size > MAX_CONTENDED) this.#contended.clear();
    const until = this.#setup.routing.runtime.ticks() + CONTENDED_MS;
    for (const id of locking.written) this.#contended.set(id, until);
  }
}

type RunOutcome<T> = { value: T } | { thrown: unknown } | { conflict: FsError };

async function runOnce<T, Session extends RunSession>(
  attempt: Attempt,
  session: Session,
  work: (session: Session) => T | Promise<T>,
  awaited: ObserveRequest | undefined,
): Promise<RunOutcome<T>> {
  try {
    // The attempt first waits for the lock that ended the last one, while it holds no other.
    if (awaited) await attempt.observe(awaited);
    const [outcome] = await Promise.allSettled([(async () => work(session))()]);
    if (outcome.status === "rejected") {
      // The function's error is passed on only if its reads were consistent. Otherwise it runs
      // again.
      await attempt.validate();
      return { thrown: outcome.reason };
    }
    await session.drain();
    await attempt.commit();
    return { value: outcome.value };
  } catch (error) {
    if (hasCode(error, "ECONFLICT")) return { conflict: error };
    throw error;
  }
}
