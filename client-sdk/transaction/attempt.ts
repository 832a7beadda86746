/**
 * An attempt is one run of a user transaction's function: what it has observed, what it has
 * changed, and its commit. No file on the server changes before the commit. An attempt that has met
 * a conflict never commits.
 */
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { LIMITS, MINUTE } from "../../protocol/model/limits.ts";
import type { Result } from "../../protocol/wire/operations.ts";
import { Changes } from "./changes.ts";
import { Locking, type LockingSetup } from "./locking.ts";
import { Observations } from "./observations.ts";
import type { ObserveRequest } from "./observe-request.ts";
import { NotObserved, Overlay } from "./overlay.ts";
import type { ReadCache } from "./read-cache.ts";
import { type NetEffect, netEffectOf } from "./steps.ts";
import { validateNow, validateSnapshot } from "./validation.ts";

export interface AttemptSetup extends LockingSetup {
  isolation: "strict" | "serializable";
  cache: ReadCache | undefined;
  signal: AbortSignal | undefined;
}

export class Attempt {
  readonly overlay = new Overlay();
  readonly uploads = new Map<string, Result<"stageUpload">>();
  readonly locking: Locking;
  readonly observations: Observations;
  readonly changes: Changes;
  readonly #setup: AttemptSetup;
  readonly #deadline: number;
  /** The first conflict is kept, since the function may catch the error and carry on. */
  #conflict: FsError | undefined;
  #committed: NetEffect | undefined;
  #hasEnded = false;

  constructor(setup: AttemptSetup) {
    const { router, runtime, cache, signal } = setup;
    this.#setup = setup;
    this.#deadline = runtime.ticks() + LIMITS.transactionMs;
    this.locking = new Locking(setup);
    const conflicted = (error: FsError) => {
      this.#conflict ??= error;
    };
    this.observations = new Observations({
      router,
      cache,
      signal,
      conflicted,
      locking: this.locking,
    });
    this.changes = new Changes(this.observations, runtime);
  }

  /** Runs `work`. Each time that throws `NotObserved`, it asks the shard and runs `work` again. */
  async whenKnown<T>(work: () => T): Promise<T> {
    for (;;) {
      this.#requireViable();
      try {
        return work();
      } catch (thrown) {
        if (!(thrown instanceof NotObserved)) throw thrown;
        await this.observe(thrown.request);
      }
    }
  }

  async observe(request: ObserveRequest): Promise<void> {
    try {
      this.overlay.record(request, await this.observations.observe(request));
    } catch (error) {
      if (hasCode(error, "ECONFLICT")) this.#conflict ??= error;
      throw error;
    }
  }

  async beginUpload(slot: number): Promise<Result<"stageUpload">> {
    const registration = await this.#setup.router.callSlot("stageUpload", slot, {});
    this.uploads.set(registration.blob, registration);
    return registration;
  }

  /**
   * Commits the changes, or validates the reads if there are none. ECONFLICT means that nothing
   * changed.
   */
  async commit(): Promise<void> {
    const { router, owner } = this.#setup;
    await this.observations.settle();
    this.#requireViable();
    this.#hasEnded = true;
    const effect = netEffectOf(this.overlay.root, this.uploads);
    const { steps, data } = effect;
    if (steps.length === 0) return this.validate();
    const reads = this.observations.all.map(({ read }) => read);
    const slots = reads.map(({ slot }) => slot);
    await router.callSpanning("commit", slots, { reads, steps, holder: owner?.holder }, { data });
    this.#committed = effect;
  }

  /** Throws ECONFLICT if the function may have seen a state that never was. */
  async validate(): Promise<void> {
    const { router, isolation } = this.#setup;
    this.#hasEnded = true;
    await this.observations.settle();
    if (this.#conflict) throw this.#conflict;
    await (isolation === "strict" ? validateNow : validateSnapshot)(router, this.observations.all);
  }

  /**
   * Releases write locks and unused uploads. That is safe even after a commit whose outcome is
   * unknown. Whatever it fails to release expires by itself.
   */
  async cleanUp(): Promise<void> {
    this.#hasEnded = true;
    await this.observations.settle();
    const unused = [...this.uploads.values()].filter(
      ({ blob }) => !this.#committed?.blobs.has(blob),
    );
    const abandoned = unused.map(({ blob, slot }) =>
      this.#setup.router.callSlot("abortUpload", slot, { blob }, { retryMs: 0 }),
    );
    await Promise.allSettled([this.locking.release(this.#committed?.slots), ...abandoned]);
  }

  #requireViable(): void {
    const { runtime, signal } = this.#setup;
    signal?.throwIfAborted();
    if (this.#conflict) throw this.#conflict;
    if (this.#hasEnded) throw transactionEnded();
    if (runtime.ticks() < this.#deadline) return;
    const limit = `${LIMITS.transactionMs / MINUTE} minutes`;
    throw new FsError("ETIMEDOUT", `a transaction's function runs for at most ${limit}`);
  }
}

export function transactionEnded(): FsError {
  return new FsError("EBADF", "this transaction has ended");
}
