import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import { nextExpiry, sweepExpired } from "../../platform/expiring-rows.ts";
import { recordExpiry } from "../../rpc/receipts.ts";

interface Deps {
  db: Database;
  runtime: Runtime;
}

/**
 * Where the files went that were renamed to another shard, so that open handles can follow them. A
 * forward lasts for the retry window. A handle that comes later asks every shard, and a file that
 * moves during that search is found by the forward that it leaves.
 */
export class Forwards implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  slotOf(ino: number): number | undefined {
    return this.#deps.db.value("SELECT slot FROM forwards WHERE ino = ?", ino);
  }

  add(ino: number, slot: number): void {
    const now = this.#deps.runtime.now();
    const expires = recordExpiry(now, now);
    this.#deps.db.run(
      "INSERT OR REPLACE INTO forwards (ino, slot, expires) VALUES (?, ?, ?)",
      ino,
      slot,
      expires,
    );
    this.#deps.db.wakeAt(expires);
  }

  remove(ino: number): void {
    this.#deps.db.run("DELETE FROM forwards WHERE ino = ?", ino);
  }

  sweep(): void {
    sweepExpired(this.#deps.db, this.#deps.runtime.now(), "forwards", "ino");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#deps.db, "forwards");
  }
}
