import { LIMITS } from "../../../../protocol/model/limits.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import { conflict, type LockRequest } from "../../../../protocol/wire/transactions.ts";
import type { Age } from "../../../plans/messages.ts";
import { busy, EarlyReply } from "../../../rpc/early-reply.ts";
import type { Guard, Proposal } from "../../change/proposal.ts";
import { type Blocked, blockedUntil, compareAges, type PathLocks } from "../../locks/path-locks.ts";

const TAKEN = "is being written by another transaction";

interface Lock {
  /** The `lane` of the age is the id of the lock's holder. */
  age: Age;
  expires: number;
}

interface Deps {
  runtime: Runtime;
  locks: Pick<PathLocks, "reconsider">;
}

/**
 * The names that running transactions mean to write. Other writers queue for them, and readers do
 * not. They only spare transactions from reruns: a commit validates all that was read, so a lock
 * can expire, or be lost in a restart, and nothing goes wrong. Hence they are kept in memory.
 */
export class WriteLocks implements Guard {
  readonly #deps: Deps;
  /** By path, in the order in which they expire. */
  readonly #locks = new Map<string, Lock>();
  readonly #pathsOf = new Map<string, Set<string>>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /**
   * Takes a lock by wait-die: a transaction that may hold other locks waits only for a younger
   * holder.
   */
  take(keys: readonly string[], { holder, since, mayWait }: LockRequest): void {
    const path = `/${keys.join("/")}`;
    const age = { since, lane: holder };
    const held = this.#find(path);
    if (held?.age.lane === holder) return;
    if (held) {
      const mustDie = ({ age: other }: Lock) => !mayWait && compareAges(other, age) < 0;
      if (mustDie(held)) throw conflict(path, TAKEN);
      // A call that was deferred or resent waits twice, and its first copy may win the lock.
      throw this.#blocked(path, (next) => next.age.lane === holder || mustDie(next));
    }
    if (this.#locks.size >= LIMITS.writeLocksPerShard) return;
    this.#locks.set(path, { age, expires: this.#deps.runtime.now() + LIMITS.writeLockMs });
    this.#pathsOf.set(holder, (this.#pathsOf.get(holder) ?? new Set<string>()).add(path));
  }

  check({ subtrees, inodes, holder, isClaimed }: Proposal): void {
    if (isClaimed || this.#locks.size === 0) return;
    for (const keys of [...subtrees, ...inodes]) this.requireFree(keys, holder);
  }

  /**
   * If another holds the path, a user's transaction gets a conflict. Any other change waits,
   * where it safely can.
   */
  requireFree(keys: readonly string[], holder?: string, mayWait = true): void {
    if (this.#locks.size === 0) return;
    const path = `/${keys.join("/")}`;
    const held = this.#find(path);
    if (!held || held.age.lane === holder) return;
    if (holder) throw conflict(path, TAKEN);
    throw mayWait ? this.#blocked(path) : new EarlyReply(busy(`the path ${TAKEN}`));
  }

  /**
   * The locks go in a microtask, so that waiters run after the releasing commit and before
   * newcomers.
   */
  release(holder: string): void {
    if (!this.#pathsOf.has(holder)) return;
    queueMicrotask(() => {
      for (const path of this.#pathsOf.get(holder) ?? []) this.#locks.delete(path);
      this.#pathsOf.delete(holder);
      this.#deps.locks.reconsider();
    });
  }

  #blocked(path: string, endsTheWait = (_: Lock) => false): Blocked {
    return blockedUntil(() => {
      const held = this.#find(path);
      return !held || endsTheWait(held);
    });
  }

  #find(path: string): Lock | undefined {
    const now = this.#deps.runtime.now();
    for (const [oldest, { age, expires }] of this.#locks) {
      if (expires > now) break;
      this.#locks.delete(oldest);
      const others = this.#pathsOf.get(age.lane);
      others?.delete(oldest);
      if (others?.size === 0) this.#pathsOf.delete(age.lane);
    }
    return this.#locks.get(path);
  }
}
