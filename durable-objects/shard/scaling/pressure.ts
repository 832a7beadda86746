import { LIMITS, SECOND } from "../../../protocol/model/limits.ts";
import type { ClientSocket } from "../../rpc/frames.ts";
import type { TrafficReport } from "../../rpc/traffic.ts";

// Loads are shares of what one object can take, and a window is about a second of traffic. A shard
// is busy from this load on.
const BUSY = 0.7;
/** A directory of a busy shard is hot, and gets replicas, when its reads reach this load. */
const HOT = 0.35;
/** A hot directory keeps its replicas while its reads stay at this load or above. */
const WARM = 0.3;
const LOAD_PER_REPLICA = 0.6;
/** A split needs this much load outside the busiest directory, which it cannot divide. */
const WORTH_A_SPLIT = 0.25;
/** How many windows in a row have to call for a split. */
const BUSY_WINDOWS_TO_SPLIT = 3;
/** How long replicas outlast the load that called for them. */
const LINGER_MS = 5 * SECOND;
/** How long a replica's report of its load counts. */
const REPORT_LIFE_MS = LIMITS.leaseMs;

/** The load of the reads that one replica serves, by slot. On the wire it is called `heat`. */
type ReadLoads = readonly (readonly [slot: number, load: number])[];

/**
 * Decides what to do about load: replicas for the reads of a hot directory, and a split for the
 * rest. Reads that replicas serve still count, so a directory stays hot while they serve it. It
 * keeps its state only in memory, and sets no timer.
 */
export class Pressure {
  readonly #maxReplicas: number;
  /** The slots of the hot directories, and when each last had enough reads to stay hot. */
  readonly #hot = new Map<number, number>();
  readonly #reports = new Map<ClientSocket, { readLoads: ReadLoads; at: number }>();
  /** How many replicas each recent window called for. */
  #wanted: { count: number; at: number }[] = [];
  #busyWindows = 0;

  constructor(maxReplicas: number) {
    this.#maxReplicas = maxReplicas;
  }

  /** Whether the last window called for a split. */
  get isBusy(): boolean {
    return this.#busyWindows > 0;
  }

  /** How many replicas the shard offers: the most that any recent window has called for. */
  replicas(now: number): number {
    return Math.max(0, ...this.#wanted.map(({ count, at }) => (now - at < LINGER_MS ? count : 0)));
  }

  replicasOf(slot: number, now: number): number {
    return this.#hot.has(slot) ? this.replicas(now) : 0;
  }

  get hotSlots(): number[] {
    return [...this.#hot.keys()];
  }

  /** Records the reads that a replica is taking off this shard. */
  noteReplicaLoad(socket: ClientSocket, readLoads: ReadLoads, now: number): void {
    this.#reports.set(socket, { readLoads, at: now });
  }

  /** Takes in one window's traffic, and says whether it is time to split. */
  noteWindow({ load, slots }: TrafficReport, now: number): boolean {
    const readLoads = new Map(slots.map(({ slot, reads }) => [slot, reads]));
    for (const [socket, report] of this.#reports) {
      if (now - report.at > REPORT_LIFE_MS) this.#reports.delete(socket);
      else
        for (const [slot, reads] of report.readLoads)
          readLoads.set(slot, (readLoads.get(slot) ?? 0) + reads);
    }

    let replicatedLoad = 0;
    for (const [slot, reads] of readLoads) {
      if (this.#hot.has(slot) ? reads < WARM : reads < HOT || load < BUSY) continue;
      this.#hot.set(slot, now);
      replicatedLoad += reads;
    }
    for (const [slot, warmAt] of this.#hot) if (now - warmAt >= LINGER_MS) this.#hot.delete(slot);
    const count = Math.min(
      this.#maxReplicas,
      Math.max(2, Math.ceil(replicatedLoad / LOAD_PER_REPLICA)),
    );
    this.#wanted = this.#wanted.filter(({ at }) => now - at < LINGER_MS);
    if (replicatedLoad > 0) this.#wanted.push({ count, at: now });

    const canBeMoved = load - (slots[0]?.load ?? 0);
    this.#busyWindows = load >= BUSY && canBeMoved >= WORTH_A_SPLIT ? this.#busyWindows + 1 : 0;
    return this.#busyWindows >= BUSY_WINDOWS_TO_SPLIT;
  }
}
