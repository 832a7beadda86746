import { LIMITS, SECOND } from "../../../../protocol/model/limits.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../../platform/alarm-tasks.ts";
import type { Database } from "../../../platform/database.ts";

/**
 * The horizon is stored at most this often. That write also fails an instance that has been
 * replaced.
 */
const STEP_MS = SECOND;

interface Deps {
  db: Database;
  runtime: Runtime;
}

/**
 * The stored time until which cache leases may be out. A shard that restarts has forgotten who
 * holds them, so it lets no change through until they must all have run out.
 */
export class Horizon implements AlarmTask {
  /** Until this time, leases that were granted before the restart may be live. */
  readonly inheritedUntil: number;
  readonly #deps: Deps;
  #until: number | undefined;
  #isOwn = false;

  constructor(deps: Deps) {
    this.#deps = deps;
    const now = deps.runtime.now();
    const stored = deps.db.value<number>("SELECT until FROM lease_horizon");
    // The stored time was read off another machine's clock, so only a full wait is safe.
    const mayBeLive = stored !== undefined && now < stored + LIMITS.clockSkewMs;
    this.inheritedUntil = mayBeLive ? now + LIMITS.leaseMs + STEP_MS : -Infinity;
    this.#until = stored === undefined ? undefined : Math.max(now, this.inheritedUntil);
  }

  /** Makes sure that the stored horizon is no earlier than a lease that is about to be granted. */
  cover(expires: number): void {
    if (this.#isOwn && expires <= (this.#until ?? -Infinity)) return;
    const { db } = this.#deps;
    this.#isOwn = true;
    this.#until = expires + STEP_MS;
    db.run("INSERT OR REPLACE INTO lease_horizon (id, until) VALUES (1, ?)", this.#until);
    db.wakeAt(this.#until);
  }

  sweep(): void {
    if (this.#until === undefined || this.#deps.runtime.now() < this.#until) return;
    this.#until = undefined;
    this.#deps.db.run("DELETE FROM lease_horizon");
  }

  nextDue(): number | undefined {
    return this.#until;
  }
}
