import { SECOND } from "../../protocol/model/limits.ts";
import type { ClientSocket } from "./frames.ts";

const WINDOW_MS = SECOND;
/**
 * The most load that one socket counts for. A client whose frames wait sends bigger ones, so one
 * socket alone never needs another object.
 */
const MAX_SHARE_OF_A_SOCKET = 0.25;
const MAX_SLOTS = 1024;

/** Loads are shares of what one object can take, so 1 is saturation. */
export interface TrafficReport {
  load: number;
  /** Each slot's load, busiest first. `reads` is the part of it that a replica could serve. */
  slots: { slot: number; load: number; reads: number }[];
}

/**
 * Measures an object's load, which decides on splits and replicas. It counts events (requests and
 * socket messages), since Cloudflare limits those. It uses no timer, so an idle object can sleep.
 */
export class Traffic {
  readonly #eventsPerSecond: number;
  #since: number | undefined;
  #events = new Map<ClientSocket | undefined, number>();
  #slots = new Map<number, { calls: number; reads: number }>();
  #calls = 0;

  constructor(eventsPerSecond: number) {
    this.#eventsPerSecond = eventsPerSecond;
  }

  /** Counts a frame. The first one after a window has ended gets the report on that window. */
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
    // Slots beyond the limit go uncounted. A busy one turns up long before the map is full.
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
