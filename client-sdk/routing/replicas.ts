/**
 * Tracks which directories have replicas and how quick those are. It also rations hedges, which are
 * repeats of a slow read on a second replica. What it knows may be stale, which only costs a call.
 */
import { SECOND } from "../../protocol/model/limits.ts";

/** Replies advertise a slot's replicas. One that is not advertised for this long has none left. */
const ADVERT_MS = 5 * SECOND;
const MAX_ADVERTS = 256;
/** A read that takes this many times the average is sent to a second replica as well. */
const STRAGGLER_FACTOR = 5;
const MIN_HEDGE_MS = 10;
/** Each read earns this share of a hedge, so hedges add about a twentieth to the load at most. */
const HEDGES_PER_READ = 0.05;
const MAX_SAVED_HEDGES = 5;

export class Replicas {
  readonly #adverts = new Map<number, { count: number; at: number }>();
  #averageMs: number | undefined;
  #hedges = MAX_SAVED_HEDGES;

  get isEmpty(): boolean {
    return this.#adverts.size === 0;
  }

  countOf(slot: number, now: number): number {
    const advert = this.#adverts.get(slot);
    if (advert && now - advert.at < ADVERT_MS) return advert.count;
    this.#adverts.delete(slot);
    return 0;
  }

  learn(slot: number, count: number, now: number): void {
    if (this.#adverts.size >= MAX_ADVERTS) this.#adverts.clear();
    if (count > 0) this.#adverts.set(slot, { count, at: now });
    else this.#adverts.delete(slot);
  }

  get hedgeAfterMs(): number {
    return Math.max(MIN_HEDGE_MS, STRAGGLER_FACTOR * (this.#averageMs ?? 100));
  }

  noteLatency(ms: number): void {
    this.#averageMs = 0.9 * (this.#averageMs ?? ms) + 0.1 * ms;
    this.#hedges = Math.min(MAX_SAVED_HEDGES, this.#hedges + HEDGES_PER_READ);
  }

  spendHedge(): boolean {
    if (this.#hedges < 1) return false;
    this.#hedges--;
    return true;
  }
}
