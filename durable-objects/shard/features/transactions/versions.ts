import { childSlot, ROOT_SLOT } from "../../../../protocol/format/slots.ts";
import { MINUTE } from "../../../../protocol/model/limits.ts";
import type { Touch } from "../../../../protocol/model/path-map.ts";
import type { LogicalLease } from "../../../../protocol/wire/transactions.ts";
import type { Store } from "../../wiring.ts";

/** Two generations are kept. What falls out of the older one counts as changed when that ended. */
const STAMPS_PER_GENERATION = 4096;
const UNUSED_MS = 5 * MINUTE;
/** No name holds a slash, so these hash to places of their own. */
const [INODE, LISTING] = ["/inode", "/listing"];

interface Epoch {
  id: string;
  /** Nothing without a stamp has changed since. */
  floor: number;
  /** By a hash of the path. Two paths that collide only seem to have changed more lately. */
  recent: Map<number, number>;
  older: Map<number, number>;
  olderEnded: number;
  askedAt: number;
}

/**
 * When paths last changed, for the logical leases of transactions. It is kept in memory, and only
 * while transactions ask. Losing it starts a new epoch, whose leases continue none of the old ones.
 */
export class Versions {
  readonly #store: Store;
  #epoch: Epoch | undefined;
  #clock = 0;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Called in the turn in which the change shows. */
  changed(keys: readonly string[], touch: Touch): void {
    const epoch = this.#epoch;
    if (!epoch) return;
    if (this.#store.now() - epoch.askedAt > UNUSED_MS) {
      this.#epoch = undefined;
      return;
    }
    const stamp = this.#advance(1);
    const hash = keys.reduce(childSlot, ROOT_SLOT);
    epoch.recent.set(touch === "name" ? hash : childSlot(hash, INODE), stamp);
    if (touch === "name") {
      epoch.recent.set(childSlot(keys.slice(0, -1).reduce(childSlot, ROOT_SLOT), LISTING), stamp);
    }
    if (epoch.recent.size < STAMPS_PER_GENERATION) return;
    const { recent: older, olderEnded: floor } = epoch;
    Object.assign(epoch, { floor, older, olderEnded: stamp, recent: new Map() });
  }

  /** For what has just been read at a path. Its ancestors' names count too. */
  leaseOf(keys: readonly string[], listing: boolean): LogicalLease {
    const rts = this.#advance(0);
    this.#epoch ??= this.#begin(rts);
    const { id, floor, recent, older } = this.#epoch;
    this.#epoch.askedAt = this.#store.now();

    let hash = ROOT_SLOT;
    const hashes = keys.map((key) => {
      hash = childSlot(hash, key);
      return hash;
    });
    hashes.push(childSlot(hash, INODE));
    if (listing) hashes.push(childSlot(hash, LISTING));
    const wts = Math.max(floor, ...hashes.map((it) => recent.get(it) ?? older.get(it) ?? 0));
    return { epoch: id, wts, rts };
  }

  #begin(floor: number): Epoch {
    const id = this.#store.runtime.uniqueId().slice(0, 12);
    return { id, floor, recent: new Map(), older: new Map(), olderEnded: floor, askedAt: 0 };
  }

  #advance(atLeast: number): number {
    this.#clock = Math.max(this.#clock + atLeast, Math.round(this.#store.now() * 1000));
    return this.#clock;
  }
}
