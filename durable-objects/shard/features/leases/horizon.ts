import { LIMITS, SECOND } from "../../../../protocol/model/limits.ts";
import type { Store } from "../../wiring.ts";

/** Granting writes at most this often. The write also fails an instance that has been replaced. */
const STEP_MS = SECOND;

/** The durable note that leases may be out, for an instance that starts without knowing whose. */
export class Horizon {
  /** Until then, leases of an earlier instance may be live. */
  readonly inheritedUntil: number;
  readonly #store: Store;
  #until: number | undefined;
  #isOwn = false;

  constructor(store: Store) {
    this.#store = store;
    const now = store.now();
    const stored = store.db.value<number>("SELECT until FROM lease_horizon");
    // It was read off another machine's clock, so only a full wait is safe.
    const mayBeLive = stored !== undefined && now < stored + LIMITS.clockSkewMs;
    this.inheritedUntil = mayBeLive ? now + LIMITS.leaseMs + STEP_MS : -Infinity;
    this.#until = stored === undefined ? undefined : Math.max(now, this.inheritedUntil);
  }

  cover(expires: number): void {
    if (this.#isOwn && expires <= (this.#until ?? -Infinity)) return;
    const { db } = this.#store;
    this.#isOwn = true;
    this.#until = expires + STEP_MS;
    db.run("INSERT OR REPLACE INTO lease_horizon VALUES (1, ?)", this.#until);
    db.wakeAt(this.#until);
  }

  sweep(): void {
    if (this.#until === undefined || this.#store.now() < this.#until) return;
    this.#until = undefined;
    this.#store.db.run("DELETE FROM lease_horizon");
  }

  nextDue(): number | undefined {
    return this.#until;
  }
}
