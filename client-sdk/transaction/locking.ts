/**
 * The write locks of one attempt. They only save reruns, since the commit validates every read
 * anyway. Only an attempt's first lock may wait for an older transaction, which rules out deadlock.
 */
import { hasCode } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { LockRequest } from "../../protocol/wire/transactions.ts";
import type { Router } from "../routing/router.ts";
import type { Observation, ObserveRequest } from "./observe-request.ts";

export interface LockingSetup {
  router: Router;
  runtime: Runtime;
  /** It is `undefined` for a transaction that takes no locks. */
  owner: Omit<LockRequest, "mayWait"> | undefined;
  /** Whether to lock a name when it is first read, because writing it has led to reruns. */
  isContended(id: string): boolean;
}

export class Locking {
  /** The ids of the names that the attempt has meant to write. */
  readonly written = new Set<string>();
  /** The lock that ended this attempt because an older transaction held it, if any. */
  lostLock: ObserveRequest | undefined;
  readonly #setup: LockingSetup;
  readonly #asked = new Set<string>();
  readonly #slots = new Set<number>();
  readonly #postponed = new Map<string, () => Promise<unknown>>();
  #firstLock: Promise<unknown> | undefined;
  #stopTimer: (() => void) | undefined;

  constructor(setup: LockingSetup) {
    this.#setup = setup;
  }

  isWanted(id: string, { isSelf, isWrite }: ObserveRequest): boolean {
    if (isWrite) this.written.add(id);
    if (!this.#setup.owner || isSelf || this.#asked.has(id)) return false;
    return isWrite || this.#setup.isContended(id);
  }

  /**
   * Observes a name and locks it. Later locks are asked for only once the first has been answered.
   */
  async take(
    id: string,
    request: ObserveRequest,
    ask: (lock: LockRequest) => Promise<Observation>,
  ) {
    const { owner } = this.#setup;
    invariant(owner, "a transaction without write locks asks for none");
    const mayWait = this.#asked.size === 0;
    this.#asked.add(id);
    if (this.#firstLock) await this.#firstLock;
    const asked = ask({ ...owner, mayWait });
    this.#firstLock ??= asked.catch(() => {});
    try {
      const observation = await asked;
      this.#slots.add(observation.value.slot);
      return observation;
    } catch (error) {
      if (hasCode(error, "ECONFLICT")) this.lostLock ??= { names: request.names, isWrite: true };
      throw error;
    }
  }

  /**
   * Locks a name that has already been read, after a moment. A commit before then saves the call.
   */
  takeSoon(id: string, take: () => Promise<unknown>): void {
    this.written.add(id);
    if (!this.#setup.owner || this.#asked.has(id)) return;
    this.#postponed.set(id, take);
    this.#stopTimer ??= this.#setup.runtime.after(1, () => this.takePostponed());
  }

  takePostponed(): void {
    const postponed = [...this.#postponed.values()];
    this.dropPostponed();
    // A conflict is recorded on the attempt, and any other failure only costs the lock.
    for (const take of postponed) take().catch(() => {});
  }

  dropPostponed(): void {
    this.#postponed.clear();
    this.#stopTimer?.();
    this.#stopTimer = undefined;
  }

  /**
   * Unlocks the shards that the commit did not change, and so did not unlock. A missed lock
   * expires.
   */
  async release(committedSlots: Iterable<number> = []): Promise<void> {
    const { router, owner } = this.#setup;
    if (!owner) return;
    const shards = new Map([...this.#slots].map((slot) => [router.shardOf(slot), slot]));
    for (const slot of committedSlots) shards.delete(router.shardOf(slot));
    const { holder } = owner;
    await Promise.allSettled(
      [...shards.values()].map((slot) =>
        router.callSlot("unlock", slot, { holder }, { retryMs: 0 }),
      ),
    );
  }
}
