/**
 * Bounds the file bytes that the requests and objects of one isolate hold in memory at once. Code
 * reserves bytes before it holds them, and waits or fails if there is no room.
 *
 * A request that is cancelled just stops, and runs no `finally`, and no request may touch another's
 * promises, timers or streams. So they share only plain data. Each holder has a heartbeat timer of
 * its own, which shows that it is alive and checks whether its room is wanted. Each waiter polls.
 */
import { KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, sleep, systemRuntime } from "../../protocol/model/runtime.ts";

/** Neither size class can take it all, so streams and whole chunks never shut each other out. */
const MAX_BYTES = { all: 48 * MiB, large: 40 * MiB, small: 32 * MiB };
/** Extra room for the server's own work, since clients decide how long they hold the rest. */
const HEADROOM_BYTES = 16 * MiB;
const SMALL_BYTES = MiB;
/** A reservation of up to this size is not counted, and never waits. */
export const FREE_BYTES = 64 * KiB;

const WAIT_MS = 10 * SECOND;
const POLL_MS = 10;
const HEARTBEAT_MS = 250;
/**
 * A holder or waiter that is silent for this long is suspected, and `SUSPECT_MS` later it counts as
 * dead. Silence alone proves nothing, since the whole isolate may have been held up.
 */
const SILENT_MS = SECOND;
const SUSPECT_MS = 2 * SECOND;
const CACHE_MS = 30 * SECOND;

/**
 * What a holder can offer to give up, the cheapest first, and how long an offer stands before it
 * can be accepted:
 * - `cache`: bytes that no request is using.
 * - `buffer`: bytes that their request can do without, by streaming instead.
 * - `stalled`: the bytes of a transfer that waits for its client, and that fails without them.
 */
const GRACE_MS = { cache: SECOND, buffer: SECOND, stalled: 5 * SECOND };
type OfferKind = keyof typeof GRACE_MS;

/** There is no room. The Worker answers 503. An object answers `busy`, or waits for an alarm. */
export class NoMemory extends Error {
  constructor(message = "the server has no memory to spare for this just now") {
    super(message);
  }
}

export function stalled(): NoMemory {
  return new NoMemory("the transfer had stalled, and others were waiting for its memory");
}

/**
 * Bytes that are held against the budget. Only the request that made a reservation may use it,
 * until it has become a cache.
 */
export interface Reservation {
  /** Gives the bytes back. It is safe to call again. */
  release(): void;
  shrink(bytes: number): void;
  /**
   * Lets others ask for the bytes, until `keep` or the next offer. `giveUp` then has to free them.
   */
  offer(what: "buffer" | "stalled", giveUp: () => void): void;
  /** Withdraws the offer. */
  keep(): void;
  /** Lets the bytes outlive their request. Any request may call `drop`, which must do no I/O. */
  cache(drop: () => void): void;
}

/** One holder or waiter. */
interface Entry {
  bytes: number;
  /** The bytes are for the server's own work, which ends whatever clients do. */
  isServerWork?: boolean;
  aliveAt: number;
  suspectedAt?: number | undefined;
  offer?: { what: OfferKind; at: number; giveUp(): void; isAccepted?: boolean } | undefined;
}

const UNCOUNTED: Reservation = { release() {}, shrink() {}, offer() {}, keep() {}, cache() {} };

export class ByteBudget {
  readonly #runtime: Runtime;
  #holders = new Set<Entry>();
  /** Each queue is served in order of arrival. */
  #waiters = newQueues();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get heldBytes(): number {
    return [...this.#holders].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** Whether over half is in use, so that a caller which can do with less memory should. */
  get isShort(): boolean {
    return this.heldBytes > MAX_BYTES.all / 2;
  }

  /**
   * Holds bytes during `work`, which must not wait for a client. If no room comes in time, it
   * throws `NoMemory` without running `work`.
   */
  async run<T>(bytes: number, work: () => Promise<T>, waitMs = WAIT_MS): Promise<T> {
    const reservation = await this.reserve(bytes, waitMs, true);
    try {
      return await work();
    } finally {
      reservation.release();
    }
  }

  /** Waits for room, and throws `NoMemory` if none comes in time. */
  async reserve(bytes: number, waitMs = WAIT_MS, isServerWork = false): Promise<Reservation> {
    if (bytes <= FREE_BYTES) return UNCOUNTED;
    const waiter = { bytes, aliveAt: 0 };
    const queue = this.#waiters[isServerWork ? "work" : sizeClassOf(bytes)];
    try {
      for (const start = this.#runtime.ticks(); ; await sleep(this.#runtime, POLL_MS)) {
        this.#markAlive(waiter, queue);
        const isNext = this.#firstIn(queue) === waiter;
        const hasRoom = () =>
          this.#makeRoom(bytes, "cache", "buffer", "stalled") ||
          (isServerWork && this.#hasHeadroom(bytes));
        if (isNext && hasRoom()) return this.#grant(bytes, isServerWork);
        if (waiter.aliveAt - start >= waitMs) throw new NoMemory();
      }
    } finally {
      queue.delete(waiter);
    }
  }

  /**
   * Reserves at once or gives nothing. It overtakes no waiter, and cuts off no stalled transfer.
   */
  tryReserve(bytes: number): Reservation | undefined {
    if (bytes <= FREE_BYTES) return UNCOUNTED;
    const isFree = !this.#firstIn(this.#waiters[sizeClassOf(bytes)]);
    return isFree && this.#makeRoom(bytes, "cache", "buffer") ? this.#grant(bytes) : undefined;
  }

  /** Reserves bytes that are in memory already, and so cannot wait. It may throw `NoMemory`. */
  claim(bytes: number): Reservation {
    if (bytes <= FREE_BYTES) return UNCOUNTED;
    if (!this.#makeRoom(bytes, "cache", "buffer", "stalled")) throw new NoMemory();
    return this.#grant(bytes);
  }

  /** Starts afresh, as a new isolate does. */
  reset(): void {
    this.#holders = new Set();
    this.#waiters = newQueues();
  }

  #grant(bytes: number, isServerWork = false): Reservation {
    const runtime = this.#runtime;
    const holders = this.#holders;
    const entry: Entry = { bytes, isServerWork, aliveAt: 0 };
    let stopTimer: (() => void) | undefined;
    const heartbeat = () => {
      this.#markAlive(entry, holders);
      stopTimer = runtime.after(HEARTBEAT_MS, heartbeat);
      const { offer } = entry;
      if (!offer?.isAccepted) return;
      entry.offer = undefined;
      offer.giveUp();
    };
    const stopHeartbeat = () => {
      stopTimer?.();
      stopTimer = undefined;
    };
    const offer = (what: OfferKind, giveUp: () => void) => {
      entry.offer = { what, giveUp, at: runtime.ticks() };
    };
    heartbeat();
    return {
      offer,
      release() {
        stopHeartbeat();
        holders.delete(entry);
      },
      shrink(to) {
        entry.bytes = Math.min(entry.bytes, to);
      },
      keep() {
        entry.offer = undefined;
      },
      cache(drop) {
        stopHeartbeat();
        offer("cache", drop);
      },
    };
  }

  /**
   * Accepts offers of these kinds until the bytes would fit, and says whether they fit now. A cache
   * is freed at once, and any other holder frees its bytes at its next heartbeat.
   */
  #makeRoom(bytes: number, ...kinds: OfferKind[]): boolean {
    const now = this.#runtime.ticks();
    const held = { small: 0, large: 0 };
    for (const entry of this.#holders) {
      if (this.#hasExpired(entry)) this.#evict(entry);
      else held[sizeClassOf(entry.bytes)] += entry.bytes;
    }
    const size = sizeClassOf(bytes);
    const needed = Math.min(bytes, MAX_BYTES[size]);
    const isFull = () => held.small + held.large + needed > MAX_BYTES.all;
    const fits = () => !isFull() && held[size] + needed <= MAX_BYTES[size];
    if (fits()) return true;

    let mustWait = false;
    const largestFirst = [...this.#holders].sort((a, b) => b.bytes - a.bytes);
    for (const what of kinds) {
      for (const entry of largestFirst) {
        const { offer } = entry;
        if (offer?.what !== what || now - offer.at < GRACE_MS[what]) continue;
        if (sizeClassOf(entry.bytes) !== size && !isFull()) continue;
        if (what === "cache") this.#evict(entry);
        else mustWait = offer.isAccepted = true;
        held[sizeClassOf(entry.bytes)] -= entry.bytes;
        if (fits()) return !mustWait;
      }
    }
    return false;
  }

  #hasHeadroom(bytes: number): boolean {
    const working = [...this.#holders].filter(({ isServerWork }) => isServerWork);
    return working.reduce((sum, it) => sum + it.bytes, bytes) <= HEADROOM_BYTES;
  }

  #evict(entry: Entry): void {
    this.#holders.delete(entry);
    if (entry.offer?.what === "cache") entry.offer.giveUp();
  }

  #firstIn(queue: Set<Entry>): Entry | undefined {
    for (const waiter of queue) {
      if (!this.#hasExpired(waiter)) return waiter;
      queue.delete(waiter);
    }
    return undefined;
  }

  /** Records a heartbeat. An entry that was wrongly taken for dead is counted again. */
  #markAlive(entry: Entry, among: Set<Entry>): void {
    entry.aliveAt = this.#runtime.ticks();
    entry.suspectedAt = undefined;
    among.add(entry);
  }

  #hasExpired(entry: Entry): boolean {
    const now = this.#runtime.ticks();
    if (entry.offer?.what === "cache") return now - entry.offer.at > CACHE_MS;
    if (now - entry.aliveAt < SILENT_MS) return false;
    entry.suspectedAt ??= now;
    return now - entry.suspectedAt >= SUSPECT_MS;
  }
}

function newQueues() {
  return { small: new Set<Entry>(), large: new Set<Entry>(), work: new Set<Entry>() };
}

function sizeClassOf(bytes: number): "small" | "large" {
  return bytes <= SMALL_BYTES ? "small" : "large";
}

/** The isolate's one budget. The rest of its 128 MB is for the shards' caches, code and garbage. */
export const bulkMemory = new ByteBudget(systemRuntime);
