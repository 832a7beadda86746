import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, within } from "../../protocol/model/runtime.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import type { Database } from "../platform/database.ts";

interface RecoverySetup {
  db: Pick<Database, "wakeAt">;
  runtime: Runtime;
  wakeCoordinator(index: number): Promise<void>;
}

const WAKE_TIMEOUT_MS = 2 * SECOND;

/**
 * Wakes the coordinators when a shard reports a path lock that is not being released. A coordinator
 * that wakes sets its alarm again and finishes its commits. The request is not stored, since the
 * shard repeats it.
 */
export class Recovery implements AlarmTask {
  readonly #db: Pick<Database, "wakeAt">;
  readonly #runtime: Runtime;
  readonly #wakeCoordinator: (index: number) => Promise<void>;
  #due: number | undefined;

  constructor({ db, runtime, wakeCoordinator }: RecoverySetup) {
    this.#db = db;
    this.#runtime = runtime;
    this.#wakeCoordinator = wakeCoordinator;
  }

  /** Only sets the alarm. A shard calls this, and Cloudflare limits how deeply calls may nest. */
  request(): void {
    this.#due ??= this.#runtime.now();
    this.#db.wakeAt(this.#due);
  }

  async sweep(): Promise<void> {
    if (this.#due === undefined) return;
    this.#due = undefined;
    const wake = (_: unknown, index: number) =>
      within(this.#runtime, WAKE_TIMEOUT_MS, this.#wakeCoordinator(index));
    await Promise.allSettled(Array.from({ length: LIMITS.coordinators }, wake));
  }

  nextDue(): number | undefined {
    return this.#due;
  }
}
