import { SECOND } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";

const REPORT_EVERY_MS = 20 * SECOND;

/**
 * Tells the volume of stalls: calls that fail because a path lock has been held too long. The lock
 * belongs to a coordinator or a split, whose alarm Cloudflare may have given up on. Nothing else
 * would wake that object.
 */
export class Stalls implements AlarmTask {
  readonly #db: Pick<Database, "wakeAt">;
  readonly #runtime: Runtime;
  readonly #requestRecovery: () => Promise<void>;
  #due: number | undefined;
  #reportedAt = -Infinity;

  constructor(
    db: Pick<Database, "wakeAt">,
    runtime: Runtime,
    requestRecovery: () => Promise<void>,
  ) {
    this.#db = db;
    this.#runtime = runtime;
    this.#requestRecovery = requestRecovery;
  }

  /** A call has failed for a lock that should have gone by now. */
  note(): void {
    const now = this.#runtime.now();
    if (now < this.#reportedAt + REPORT_EVERY_MS) return;
    this.#due ??= now;
    this.#db.wakeAt(this.#due);
  }

  async sweep(): Promise<void> {
    if (this.#due === undefined) return;
    this.#due = undefined;
    this.#reportedAt = this.#runtime.now();
    await this.#requestRecovery();
  }

  nextDue(): number | undefined {
    return this.#due;
  }
}
