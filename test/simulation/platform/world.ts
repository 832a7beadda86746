// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import { setImmediate } from "node:timers";
import { type Random, seeded } from "../../support/random.ts";
import type { Process } from "./process.ts";

interface Event {
  time: number;
  order: number;
  process: Process | undefined;
  action: (() => void) | undefined;
}

const START = Date.UTC(2030, 0, 1);
const MAX_EVENTS_IN_AN_INSTANT = 100_000;

/**
 * One clock, one queue of events and one source of chance. An event runs one process's code, with
 * all its microtasks, before the next begins; so `current` always tells whose code is running.
 */
export class World {
  /** The one that the patched globals serve. */
  static active: World;

  readonly random: Random;
  now = START;
  current: Process | undefined;
  /** Counts the events. */
  turn = 0;
  /** Set to hear of everything that happens. */
  trace: ((line: string) => void) | undefined;
  readonly #heap: Event[] = [];
  #scheduled = 0;
  #failure: unknown;

  constructor(seed: number) {
    this.random = seeded(seed);
    World.active = this;
  }

  /** Runs `action` as `process`, if that is still alive. Returns a function that cancels it. */
  after(delayMs: number, process: Process | undefined, action: () => void): () => void {
    const event = {
      time: this.now + Math.max(0, delayMs),
      order: this.#scheduled++,
      process,
      action,
    };
    this.#push(event);
    return () => {
      event.action = undefined;
    };
  }

  /** Ends the run, however the code under test treats exceptions. */
  fail(error: unknown): void {
    this.#failure ??= error instanceof Error ? error : new Error(String(error));
  }

  log(line: string): void {
    this.trace?.(`${((this.now - START) / 1000).toFixed(4).padStart(11)} ${line}`);
  }

  /** Runs until `isDone`, until `limitMs` has passed or until nothing is left, and says which. */
  async run(limitMs: number, isDone = () => false): Promise<"done" | "late" | "idle"> {
    const deadline = this.now + limitMs;
    for (let inThisInstant = 0; ; inThisInstant++) {
      if (this.#failure) throw this.#failure;
      if (isDone()) return "done";
      while (this.#heap.length > 0 && !isLive(this.#heap[0])) this.#pop();
      if (this.#heap.length === 0) return "idle";
      if (this.#heap[0].time > deadline) {
        this.now = deadline;
        return "late";
      }
      const event = this.#pop();
      const { time, process, action } = event;
      if (process && process.frozenUntil > time) {
        this.#push(Object.assign(event, { time: process.frozenUntil, order: this.#scheduled++ }));
        continue;
      }
      if (time > this.now) inThisInstant = 0;
      if (inThisInstant > MAX_EVENTS_IN_AN_INSTANT) throw new Error("time has stopped");
      this.now = time;
      this.turn++;
      this.current = process;
      action();
      if (this.current) await new Promise(setImmediate);
      this.current = undefined;
    }
  }

  #push(event: Event): void {
    const heap = this.#heap;
    let at = heap.length;
    for (; at > 0 && isEarlier(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) {
      heap[at] = heap[(at - 1) >> 1];
    }
    heap[at] = event;
  }

  #pop(): Event {
    const heap = this.#heap;
    const [first] = heap;
    const last = heap.pop();
    if (heap.length === 0) return first;
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && isEarlier(heap[child + 1], heap[child])) child++;
      if (!isEarlier(heap[child], last)) break;
      heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
  }
}

/** Puts the running process to sleep. */
export function sleep(ms: number): Promise<void> {
  return new Promise((wake) => World.active.current.setTimer(ms, wake));
}

function isLive({ action, process }: Event): boolean {
  return action !== undefined && (process?.isAlive ?? true);
}

function isEarlier(a: Event, b: Event): boolean {
  return a.time < b.time || (a.time === b.time && a.order < b.order);
}
