import { hasCode } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { LockRequest } from "../../protocol/wire/transactions.ts";
import type { Router } from "../routing/router.ts";
import type { Observation, ObserveRequest } from "./observe-request.ts";

export interface LockingSetup {
  router: Router;
  runtime: Runtime;
  /** Nothing, for a transaction that takes no locks. */
  owner: Omit<LockRequest, "mayWait"> | undefined;
  /** Whether to lock a name when it is first read, because writing it has led to reruns. */
  isContended(id: string): boolean;
}

/** The write locks of one run of a transaction. */
export class Locking {
  /** The names that it has meant to write. */
  readonly written = new Set<string>();
  /** The lock that an older transaction held, if this run died for one. */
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

  /** Only the first may wait for an older holder, and to rule out deadlock the rest wait for it. */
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

  /** For a name that has been read. If the commit comes first, it saves the round trip. */
  takeSoon(id: string, take: () => Promise<unknown>): void {
    this.written.add(id);
    if (!this.#setup.owner || this.#asked.has(id)) return;
    this.#postponed.set(id, take);
    this.#stopTimer ??= this.#setup.runtime.after(1, () => this.takePostponed());
  }

  takePostponed(): void {
    const postponed = [...this.#postponed.values()];
    this.dropPostponed();
    // A conflict has doomed the run by then, and any other failure only costs the lock.
    for (const take of postponed) take().catch(() => {});
  }

  dropPostponed(): void {
    this.#postponed.clear();
    this.#stopTimer?.();
    this.#stopTimer = undefined;
  }

  /** A commit has seen to the shards of the slots that it changed. A lock that is missed expires. */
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
