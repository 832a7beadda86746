import { SECOND } from "../../../protocol/model/limits.ts";

/** The weight of a call falls by a factor of e in this time. */
const DECAY_MS = 10 * SECOND;

/**
 * Measures calls per second for a shard's status, as an exponential moving average. The decay is
 * worked out at each use, so it needs no timer.
 */
export class LoadMeter {
  #weight = 0;
  #updatedAt = 0;

  count(now: number): void {
    this.#weight = this.#weightAt(now) + 1;
    this.#updatedAt = now;
  }

  perSecond(now: number): number {
    return Math.round((10 * this.#weightAt(now) * SECOND) / DECAY_MS) / 10;
  }

  #weightAt(now: number): number {
    const elapsed = now - this.#updatedAt;
    return elapsed > 0 ? this.#weight * Math.exp(-elapsed / DECAY_MS) : this.#weight;
  }
}
