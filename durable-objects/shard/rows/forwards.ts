import { nextExpiry, sweepExpired } from "../../platform/expiring-rows.ts";
import { recordExpiry } from "../../rpc/receipts.ts";
import type { Store } from "../wiring.ts";

/**
 * Where files went that left this shard. A handle that comes too late for its forward asks every
 * shard instead, and fresh forwards keep a file from slipping past that search.
 */
export class Forwards {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  slotOf(ino: number): number | undefined {
    return this.#store.db.value("SELECT slot FROM forwards WHERE ino = ?", ino);
  }

  add(ino: number, slot: number): void {
    const now = this.#store.now();
    const expires = recordExpiry(now, now);
    this.#store.db.run("INSERT OR REPLACE INTO forwards VALUES (?, ?, ?)", ino, slot, expires);
    this.#store.db.wakeAt(expires);
  }

  remove(ino: number): void {
    this.#store.db.run("DELETE FROM forwards WHERE ino = ?", ino);
  }

  sweep(): void {
    sweepExpired(this.#store.db, this.#store.now(), "forwards", "ino");
  }

  nextDue(): number | undefined {
    return nextExpiry(this.#store.db, "forwards");
  }
}
