import type { Keys } from "../../../protocol/model/keys.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { startsWith } from "../../../protocol/model/path.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Reply } from "../../../protocol/wire/replies.ts";
import type { Age } from "../../plans/messages.ts";
import { busy } from "../../rpc/early-reply.ts";

/**
 * How much of the tree has to be free of locks:
 * - `path`: the name and its ancestors.
 * - `listing`: those, and the names directly below, whether or not they exist.
 * - `subtree`: those, and everything below.
 */
export type Reach = "path" | "listing" | "subtree";

/**
 * As a path lock, the root covers everything. Checked with the reach `path`, only that lock is in
 * the way.
 */
export const WHOLE_TREE: readonly Keys[] = [[]];

/** Whoever asks about a path: a plain call, a commit attempt or a split. */
export interface Contender {
  age: Age;
  /**
   * Its id, if it will lock the paths. A plain call has none, since it ends in the turn it starts.
   */
  transactionId?: string | undefined;
  /** Whether it may hold locks already, here or elsewhere, so that waiting could deadlock. */
  holdsLocks?: boolean | undefined;
  /**
   * It is a commit attempt that only reads just now, so it cannot get in the way of those that
   * wait.
   */
  isOnlyReading?: boolean | undefined;
}

/** What a blocked call waits for. */
interface Need {
  paths: readonly Keys[];
  reach: Reach;
  /** A condition besides locks. Whoever makes it true calls `reconsider`. */
  isClear?(): boolean;
  /** The reply to give after the longest wait, in place of `busy`. */
  onTimeout?: Reply | undefined;
}

/**
 * Thrown by a call that has to wait. `PathLocks.whenFree` catches it, and runs the call again
 * later.
 */
export class Blocked {
  readonly need: Need;

  constructor(need: Need) {
    this.need = need;
  }
}

/** For a call that waits for something other than a path lock. */
export function blockedUntil(isClear: () => boolean, onTimeout?: Reply): Blocked {
  return new Blocked({ paths: [], reach: "path", isClear, onTimeout });
}

interface Waiter {
  who: Contender;
  need: Need;
  retry(): void;
  giveUp(reason: string, reply?: Reply): void;
}

const MAX_WAITERS = 2048;
const YIELDED = "an older change holds this path";

/**
 * The paths that open commit attempts hold, each with all that is below it, and the calls that
 * wait. Deadlock is ruled out by wait-die: whoever holds locks waits only for younger holders, and
 * is otherwise told to come back. Starvation is ruled out by counting an older waiter as a holder.
 */
export class PathLocks {
  readonly #runtime: Runtime;
  readonly #onStall: () => void;
  readonly #held = new Map<string, { age: Age; paths: readonly Keys[] }>();
  readonly #waiters = new Set<Waiter>();
  #isReconsidering = false;

  /** `onStall` hears of each stall: a call that has failed because a lock was held too long. */
  constructor(runtime: Runtime, onStall: () => void) {
    this.#onStall = onStall;
    this.#runtime = runtime;
  }

  hold(transactionId: string, age: Age, paths: readonly Keys[]): void {
    this.#held.set(transactionId, { age, paths });
  }

  release(transactionId: string): void {
    this.#held.delete(transactionId);
    for (const waiter of this.#waiters) {
      if (waiter.who.transactionId === transactionId) waiter.giveUp("the change was called off");
    }
    this.reconsider();
  }

  isHeld(path: Keys, reach: Reach): boolean {
    return [...this.#held.values()].some(({ paths }) => collides({ paths: [path], reach }, paths));
  }

  /** Throws `Blocked` unless `who` can go ahead. */
  check(who: Contender, paths: readonly Keys[], reach: Reach): void {
    if (this.#held.size === 0 && this.#waiters.size === 0) return;
    const need = { paths, reach };
    if (this.#blockers(who, need).length > 0) throw new Blocked(need);
  }

  /**
   * The reply to a call that an open commit attempt is in the way of, and that cannot wait for it.
   */
  turnAway(reason: string): Reply {
    const overdue = this.#runtime.now() - LIMITS.lockWaitMs;
    if ([...this.#held.values()].some(({ age }) => age.since < overdue)) this.#onStall();
    return busy(reason);
  }

  /** Runs `attempt` now, and again from its start whenever what blocked it has cleared. */
  whenFree<T>(who: Contender, attempt: () => T, refuse: (reply: Reply) => T): T | Promise<T> {
    try {
      return attempt();
    } catch (thrown) {
      if (!(thrown instanceof Blocked)) throw thrown;
      if (mustDie(who, this.#blockers(who, thrown.need))) return refuse(this.turnAway(YIELDED));
      if (this.#waiters.size >= MAX_WAITERS) return refuse(busy("too many calls wait for locks"));
      return this.#wait(who, thrown.need, attempt, refuse);
    }
  }

  #wait<T>(who: Contender, need: Need, attempt: () => T, refuse: (reply: Reply) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      const leave = () => {
        this.#waiters.delete(waiter);
        cancelTimer();
      };
      const waiter: Waiter = {
        who,
        need,
        retry() {
          try {
            resolve(attempt());
          } catch (thrown) {
            if (thrown instanceof Blocked) {
              waiter.need = thrown.need;
              return;
            }
            reject(thrown);
          }
          leave();
        },
        giveUp(reason, reply = busy(reason)) {
          resolve(refuse(reply));
          leave();
        },
      };
      const cancelTimer = this.#runtime.after(LIMITS.lockWaitMs, () => {
        if (this.#blockers(who, waiter.need).length > 0) this.#onStall();
        waiter.giveUp("the path is locked by an unfinished change", waiter.need.onTimeout);
        this.reconsider();
      });
      this.#waiters.add(waiter);
    });
  }

  /**
   * Retries the waiters that can go ahead. The oldest goes first, and the others see what it has
   * done.
   */
  reconsider(): void {
    for (const waiter of [...this.#waiters].sort((a, b) => compareAges(a.who.age, b.who.age))) {
      if (!this.#waiters.has(waiter)) continue;
      const blockers = this.#blockers(waiter.who, waiter.need);
      if (blockers.length === 0 && waiter.need.isClear?.() !== false) waiter.retry();
      else if (mustDie(waiter.who, blockers)) waiter.giveUp(YIELDED);
    }
  }

  /** As `reconsider`, for code that is itself in the middle of a change. */
  reconsiderSoon(): void {
    if (this.#isReconsidering || this.#waiters.size === 0) return;
    this.#isReconsidering = true;
    queueMicrotask(() => {
      this.#isReconsidering = false;
      this.reconsider();
    });
  }

  #blockers(who: Contender, need: Need): Age[] {
    const ages: Age[] = [];
    for (const [id, { age, paths }] of this.#held) {
      if (id !== who.transactionId && collides(need, paths)) ages.push(age);
    }
    // A plain call keeps nothing, so it cannot get in the way of those that wait.
    if (who.transactionId === undefined || who.isOnlyReading) return ages;
    for (const waiter of this.#waiters) {
      const isOlder = compareAges(waiter.who.age, who.age) < 0;
      if (isOlder && collides(waiter.need, need.paths)) ages.push(waiter.who.age);
    }
    return ages;
  }
}

function mustDie(who: Contender, blockers: readonly Age[]): boolean {
  return who.holdsLocks === true && blockers.some((age) => compareAges(age, who.age) <= 0);
}

export function compareAges(a: Age, b: Age): number {
  return a.since - b.since || Number(a.lane > b.lane) - Number(a.lane < b.lane);
}

function collides({ paths, reach }: Need, locked: readonly Keys[]): boolean {
  return paths.some((path) =>
    locked.some((lock) => {
      if (startsWith(path, lock)) return true;
      if (reach === "path" || !startsWith(lock, path)) return false;
      return reach === "subtree" || lock.length === path.length + 1;
    }),
  );
}
