import { childSlot, ROOT_SLOT } from "../../../../protocol/format/slots.ts";
import { MINUTE } from "../../../../protocol/model/limits.ts";
import type { Touch } from "../../../../protocol/model/path-map.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import type { LogicalLease } from "../../../../protocol/wire/transactions.ts";
import type { Footprint, Observer } from "../../change/proposal.ts";

/**
 * Two generations of timestamps are kept. A path that drops out counts as changed when its
 * generation ended.
 */
const STAMPS_PER_GENERATION = 4096;
const UNUSED_MS = 5 * MINUTE;
/** No name holds a slash, so these hash to places of their own. */
const [INODE, LISTING] = ["/inode", "/listing"];

interface Epoch {
  id: string;
  /** No path without a timestamp of its own has changed since this time. */
  floor: number;
  /**
   * Timestamps by a hash of the path. Two paths that collide only seem to have changed more lately.
   */
  recent: Map<number, number>;
  older: Map<number, number>;
  olderEnded: number;
  askedAt: number;
}

/**
 * When paths last changed, for the logical leases of transactions. It is kept in memory, and only
 * while transactions ask. Losing it starts a new epoch, whose leases continue none of the old ones.
 */
export class Versions implements Observer {
  readonly #runtime: Runtime;
  #epoch: Epoch | undefined;
  #clock = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  observe({ targets }: Footprint): void {
    for (const { keys, touch } of targets) this.#stamp(keys, touch);
  }

  #stamp(keys: readonly string[], touch: Touch): void {
    const epoch = this.#epoch;
    if (!epoch) return;
    if (this.#runtime.now() - epoch.askedAt > UNUSED_MS) {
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

  /**
   * The logical lease for what has just been read at a path. A change to an ancestor's name counts
   * too.
   */
  leaseOf(keys: readonly string[], listing: boolean): LogicalLease {
    const rts = this.#advance(0);
    this.#epoch ??= this.#begin(rts);
    const { id, floor, recent, older } = this.#epoch;
    this.#epoch.askedAt = this.#runtime.now();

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
    const id = this.#runtime.uniqueId().slice(0, 12);
    return { id, floor, recent: new Map(), older: new Map(), olderEnded: floor, askedAt: 0 };
  }

  #advance(atLeast: number): number {
    this.#clock = Math.max(this.#clock + atLeast, Math.round(this.#runtime.now() * 1000));
    return this.#clock;
  }
}
