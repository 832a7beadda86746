/**
 * An attempt's read set. It asks a shard for each thing that the attempt needs, and takes write
 * locks on the way. If two answers about one thing differ, the attempt has a conflict.
 */
import { isMountSlot } from "../../protocol/format/slots.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { formatPath } from "../../protocol/model/path.ts";
import type { Arguments } from "../../protocol/wire/operations.ts";
import { conflict, type LogicalLease, type Read } from "../../protocol/wire/transactions.ts";
import type { Router } from "../routing/router.ts";
import type { Locking } from "./locking.ts";
import { idOf, type Observation, type ObserveRequest } from "./observe-request.ts";
import type { ReadCache } from "./read-cache.ts";

/** One thing that a transaction depends on. */
export interface Dependency {
  id: string;
  read: Read;
  lease: LogicalLease;
  /**
   * Whether it was asked for after all the others were answered. If so, it held after they began
   * to.
   */
  isLatest: boolean;
}

export interface ObservationsSetup {
  router: Router;
  locking: Locking;
  cache: ReadCache | undefined;
  signal: AbortSignal | undefined;
  conflicted(error: FsError): void;
}

export class Observations {
  readonly #setup: ObservationsSetup;
  readonly #dependencies = new Map<string, Dependency>();
  /** The ids of the dependencies, and of the requests that have no answer yet. */
  readonly #admitted = new Set<string>();
  readonly #running = new Map<string, Promise<Observation>>();
  #latest: Dependency | undefined;
  #begun = 0;
  #listed = 0;

  constructor(setup: ObservationsSetup) {
    this.#setup = setup;
  }

  get all(): Dependency[] {
    return [...this.#dependencies.values()];
  }

  /** Says that a name will be written. False if it has yet to be observed. */
  intendWrite(names: readonly string[]): boolean {
    const request = { names, isWrite: true };
    const id = idOf(request);
    if (!this.#dependencies.has(id)) return false;
    this.#setup.locking.takeSoon(id, () => this.observe(request));
    return true;
  }

  /**
   * Asks a shard, or the read cache. Concurrent calls that need the same thing share one request.
   */
  observe(request: ObserveRequest): Promise<Observation> {
    const key = `${request.wants} ${request.isWrite} ${idOf(request)}`;
    let running = this.#running.get(key);
    if (!running) {
      running = this.#observe(request).finally(() => this.#running.delete(key));
      this.#running.set(key, running);
    }
    return running;
  }

  /** Waits for the requests under way, so that none takes a lock after the others are released. */
  async settle(): Promise<void> {
    this.#setup.locking.dropPostponed();
    while (this.#running.size > 0) await Promise.allSettled(this.#running.values());
  }

  async #observe(request: ObserveRequest): Promise<Observation> {
    const { locking, cache, conflicted } = this.#setup;
    const id = idOf(request);
    if (this.#admitted.size >= LIMITS.transactionReads && !this.#admitted.has(id)) {
      throw new FsError("E2BIG", `a transaction reads at most ${LIMITS.transactionReads} names`);
    }
    this.#admitted.add(id);
    const [turn, wasQuiet] = [++this.#begun, this.#running.size === 0];
    const at = formatPath({ names: request.names, ending: request.isSelf ? "self" : "name" });
    const isLocked = locking.isWanted(id, request);
    const cached = isLocked ? undefined : cache?.get(id, request.wants);
    try {
      const observation = cached ?? (await this.#ask(id, at, request, isLocked));
      this.#depend(id, at, request, observation, !cached && wasQuiet && turn === this.#begun);
      return observation;
    } catch (error) {
      if (hasCode(error, "ECONFLICT")) conflicted(error);
      throw error;
    }
  }

  async #ask(
    id: string,
    at: string,
    request: ObserveRequest,
    isLocked: boolean,
  ): Promise<Observation> {
    const { router, locking, cache, signal } = this.#setup;
    const ask = (args: Omit<Arguments<"observe">, "at">) =>
      router.call("observe", at, { wants: request.wants, ...args }, { signal });
    const keep = cache?.expect(id, request.wants);
    const asked = isLocked ? locking.take(id, request, (lock) => ask({ lock })) : ask({});
    // Postponed locks are asked for now, so that those for the same shard share this frame.
    queueMicrotask(() => locking.takePostponed());
    const first = await asked;
    if (isMountSlot(first.value.slot))
      throw new FsError("ENOTSUP", "a transaction cannot reach into a mount");
    const { entries = [], print } = first.value;
    for (let page = first.value; page.more; ) {
      this.#countListed(entries.length);
      page = (await ask({ after: entries.at(-1)?.name })).value;
      if (page.print !== print) throw conflict(at);
      entries.push(...(page.entries ?? []));
    }
    this.#listed = this.#countListed(entries.length);
    keep?.(first);
    return first;
  }

  #depend(
    id: string,
    at: string,
    request: ObserveRequest,
    { value }: Observation,
    isLatest: boolean,
  ): void {
    const { slot, print, lease } = value;
    const earlier = this.#dependencies.get(id);
    if (earlier && earlier.read.print !== print) throw conflict(at);
    if (earlier) return;
    const listing = (request.isSelf && request.wants !== undefined) || undefined;
    const read = { at, slot, listing, print, epoch: lease.epoch, rts: lease.rts };
    if (this.#latest) this.#latest.isLatest = false;
    this.#latest = { id, read, lease, isLatest };
    this.#dependencies.set(id, this.#latest);
  }

  #countListed(entries: number): number {
    if (this.#listed + entries <= LIMITS.transactionListed) return this.#listed + entries;
    throw new FsError("E2BIG", `a transaction lists at most ${LIMITS.transactionListed} entries`);
  }
}
