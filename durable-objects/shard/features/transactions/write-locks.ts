import { LIMITS } from "../../../../protocol/model/limits.ts";
import { conflict, type LockRequest } from "../../../../protocol/wire/transactions.ts";
import type { Age } from "../../../plans/messages.ts";
import { busy, EarlyReply } from "../../../rpc/early-reply.ts";
import { Blocked, compareAges } from "../../locks/path-locks.ts";
import type { Store } from "../../wiring.ts";

const TAKEN = "is being written by another transaction";

interface Lock {
  /** Its `lane` is the holder. */
  age: Age;
  expires: number;
}

/**
 * The names that running transactions mean to write. Other writers queue for them, and readers do
 * not. They only spare transactions from reruns: a commit validates all that was read, so a lock
 * can expire, or be lost in a restart, and nothing goes wrong. Hence they are kept in memory.
 */
export class WriteLocks {
  readonly #store: Store;
  /** By path, in the order in which they expire. */
  readonly #locks = new Map<string, Lock>();
  readonly #pathsOf = new Map<string, Set<string>>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Wait-die: one that may hold other locks waits only for a younger holder. */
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
    this.#locks.set(path, { age, expires: this.#store.now() + LIMITS.writeLockMs });
    this.#pathsOf.set(holder, (this.#pathsOf.get(holder) ?? new Set<string>()).add(path));
  }

  /** Before a change. A plain one waits if it safely can; a transaction's commit has lost. */
  requireFree(keys: readonly string[], holder?: string, mayWait = true): void {
    if (this.#locks.size === 0) return;
    const path = `/${keys.join("/")}`;
    const held = this.#find(path);
    if (!held || held.age.lane === holder) return;
    if (holder) throw conflict(path, TAKEN);
    throw mayWait ? this.#blocked(path) : new EarlyReply(busy(`the path ${TAKEN}`));
  }

  /** A moment later, so that waiters run after the commit that released, and before newcomers. */
  release(holder: string): void {
    if (!this.#pathsOf.has(holder)) return;
    queueMicrotask(() => {
      for (const path of this.#pathsOf.get(holder) ?? []) this.#locks.delete(path);
      this.#pathsOf.delete(holder);
      this.#store.locks.reconsider();
    });
  }

  #blocked(path: string, endsTheWait = (_: Lock) => false): Blocked {
    const isClear = () => {
      const held = this.#find(path);
      return !held || endsTheWait(held);
    };
    return new Blocked({ paths: [], reach: "path", isClear });
  }

  #find(path: string): Lock | undefined {
    const now = this.#store.now();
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
