/**
 * The bulk bytes that the requests and objects of one isolate may hold at once.
 *
 * A request that is cancelled just stops, and runs no `finally`, and no request may touch another's
 * promises, timers or streams. So they share only plain data. Each holder shows by a timer of its
 * own that it is alive, and hears there that its room is wanted. Each waiter polls.
 */
import { KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, sleep, systemRuntime } from "../../protocol/model/runtime.ts";

/** Neither size can take it all, so streams and whole chunks never shut each other out. */
const MAX_BYTES = { all: 48 * MiB, large: 40 * MiB, small: 32 * MiB };
/** Clients decide how long they hold their bytes, so the server's own work has this much more. */
const HEADROOM_BYTES = 16 * MiB;
const SMALL_BYTES = MiB;
/** So little is not counted, and never waits. */
export const FREE_BYTES = 64 * KiB;

const WAIT_MS = 10 * SECOND;
const POLL_MS = 10;
const HEARTBEAT_MS = 250;
/** Silence alone proves nothing, since the whole isolate may have been held up. */
const SILENT_MS = SECOND;
const SUSPECT_MS = 2 * SECOND;
const CACHE_MS = 30 * SECOND;

/** What a holder can give up, the cheapest first, and how long it is left alone before that. */
const GRACE_MS = { cache: SECOND, buffer: SECOND, stalled: 5 * SECOND };
type OfferKind = keyof typeof GRACE_MS;

/** The Worker answers it with a 503, and an object with `busy` or a later alarm. */
export class NoMemory extends Error {
  constructor(message = "the server has no memory to spare for this just now") {
    super(message);
  }
}

export function stalled(): NoMemory {
  return new NoMemory("the transfer had stalled, and others were waiting for its memory");
}

/** Only the request that made a reservation may use it, until it has become a cache. */
export interface Reservation {
  /** Safe to repeat. */
  release(): void;
  shrink(bytes: number): void;
  /** Until `keep` or the next offer, others may ask for the bytes. `giveUp` then has to free them. */
  offer(what: "buffer" | "stalled", giveUp: () => void): void;
  keep(): void;
  /** It outlives its request from now on. Any request may call `drop`, which must do no I/O. */
  cache(drop: () => void): void;
}

interface Entry {
  bytes: number;
  /** It is the server's own work, which ends whatever clients do. */
  isServerWork?: boolean;
  aliveAt: number;
  suspectedAt?: number | undefined;
  offer?: { what: OfferKind; at: number; giveUp(): void; isAccepted?: boolean } | undefined;
}

const UNCOUNTED: Reservation = { release() {}, shrink() {}, offer() {}, keep() {}, cache() {} };

export class ByteBudget {
  readonly #runtime: Runtime;
  #holders = new Set<Entry>();
  /** The first to come is the first to be served. */
  #waiters = newQueues();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  get heldBytes(): number {
    return [...this.#holders].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** Whether whoever could do with less should. */
  get isShort(): boolean {
    return this.heldBytes > MAX_BYTES.all / 2;
  }

  /** For work that waits for no client. Throws `NoMemory`, without running `work`, if no room comes in time. */
  async run<T>(bytes: number, work: () => Promise<T>, waitMs = WAIT_MS): Promise<T> {
    const reservation = await this.reserve(bytes, waitMs, true);
    try {
      return await work();
    } finally {
      reservation.release();
    }
  }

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

  /** For those who can do without. It passes no waiter, and gets nobody cut off. */
  tryReserve(bytes: number): Reservation | undefined {
    if (bytes <= FREE_BYTES) return UNCOUNTED;
    const isFree = !this.#firstIn(this.#waiters[sizeClassOf(bytes)]);
    return isFree && this.#makeRoom(bytes, "cache", "buffer") ? this.#grant(bytes) : undefined;
  }

  /** For bytes that are in memory already, and so must not wait. Throws `NoMemory`. */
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

  /** Says whether the bytes fit now. Caches go at once, and other holders at their next beat. */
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

  /** One that was wrongly given up for dead is counted again. */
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

/** One for the isolate. The rest of its 128 MB is for the shards' caches, code and garbage. */
export const bulkMemory = new ByteBudget(systemRuntime);
