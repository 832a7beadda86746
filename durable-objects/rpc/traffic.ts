import { SECOND } from "../../protocol/model/limits.ts";
import type { ClientSocket } from "./frames.ts";

const WINDOW_MS = SECOND;
/** A client whose frames wait makes them bigger, so one socket alone never needs another object. */
const MAX_SHARE_OF_A_SOCKET = 0.25;
const MAX_SLOTS = 1024;

/** Loads are shares of what one object can take, so 1 is saturation. */
export interface TrafficReport {
  load: number;
  /** What falls to each directory, and how much of that a replica could serve. */
  slots: { slot: number; load: number; reads: number }[];
}

/** Measures events, which are what Cloudflare limits, a second at a time and with no timer. */
export class Traffic {
  readonly #eventsPerSecond: number;
  #since: number | undefined;
  #events = new Map<ClientSocket | undefined, number>();
  #slots = new Map<number, { calls: number; reads: number }>();
  #calls = 0;

  constructor(eventsPerSecond: number) {
    this.#eventsPerSecond = eventsPerSecond;
  }

  /** The first frame after a window has ended gets the report on it. */
  countFrame(socket: ClientSocket | undefined, now: number): TrafficReport | undefined {
    this.#since ??= now;
    const report =
      now - this.#since >= WINDOW_MS ? this.#endWindow(now - this.#since, now) : undefined;
    this.#events.set(socket, (this.#events.get(socket) ?? 0) + 1);
    return report;
  }

  countCall(slot: number, isCacheable: boolean): void {
    this.#calls++;
    const tally = this.#slots.get(slot) ?? { calls: 0, reads: 0 };
    // A directory that matters turns up long before the table is full.
    if (tally.calls === 0 && this.#slots.size < MAX_SLOTS) this.#slots.set(slot, tally);
    tally.calls++;
    if (isCacheable) tally.reads++;
  }

  #endWindow(elapsedMs: number, now: number): TrafficReport {
    const capacity = (this.#eventsPerSecond * elapsedMs) / SECOND;
    let load = 0;
    for (const [socket, events] of this.#events) {
      load += Math.min(events / capacity, socket ? MAX_SHARE_OF_A_SOCKET : Infinity);
    }
    const perCall = load / Math.max(1, this.#calls);
    const slots = [...this.#slots].map(([slot, { calls, reads }]) => ({
      slot,
      load: calls * perCall,
      reads: reads * perCall,
    }));
    this.#since = now;
    this.#events = new Map();
    this.#slots = new Map();
    this.#calls = 0;
    return { load, slots: slots.sort((a, b) => b.load - a.load) };
  }
}
