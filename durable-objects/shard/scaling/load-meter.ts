import { SECOND } from "../../../protocol/model/limits.ts";

const DECAY_MS = 10 * SECOND;

/** Calls per second, as a moving average that needs no timer. */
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
