import { LIMITS } from "../../../../protocol/model/limits.ts";
import { startsWith } from "../../../../protocol/model/path.ts";
import { PathMap, type Touch, touches } from "../../../../protocol/model/path-map.ts";
import {
  type LeaseGrant,
  noticeFrame,
  type SubscriberNotice,
} from "../../../../protocol/wire/leases.ts";
import type { ClientSocket } from "../../../rpc/frames.ts";
import { Blocked } from "../../locks/path-locks.ts";
import { ownCopy } from "../../rows/trie.ts";
import type { Store } from "../../wiring.ts";
import { Horizon } from "./horizon.ts";

type Keys = readonly string[];

interface Subscriber {
  socket: ClientSocket;
  epoch: string;
  expires: number;
  held: PathMap<true>;
  /** In the order that they were sent. */
  unanswered: Recalled[];
}

interface Recalled {
  id: number;
  paths: readonly Keys[];
  touch: Touch;
  sentAt: number;
}

/** A shard's side of `protocol/leases.ts`: who may have cached what. */
export class Subscribers {
  readonly horizon: Horizon;
  readonly #store: Store;
  readonly #all = new Map<ClientSocket, Subscriber>();
  #recalls = 0;
  #stopTimer: (() => void) | undefined;

  constructor(store: Store) {
    this.#store = store;
    this.horizon = new Horizon(store);
  }

  get count(): number {
    const now = this.#store.now();
    return [...this.#all.values()].filter(({ expires }) => expires > now).length;
  }

  /** Starts or renews a lease. With `keys`, it covers what was just read there, if it can. */
  grant(socket: ClientSocket, keys: Keys | undefined): LeaseGrant | undefined {
    const now = this.#store.now();
    const subscriber = this.#all.get(socket) ?? this.#admit(socket);
    if (!subscriber) return undefined;
    // So a subscriber that does not answer holds up writes for one lease in all.
    const expires = (subscriber.unanswered[0]?.sentAt ?? now) + LIMITS.leaseMs;
    if (expires <= now) return undefined;
    subscriber.expires = Math.max(subscriber.expires, expires);
    this.horizon.cover(expires);

    const covers =
      keys !== undefined &&
      !this.#isAnyRecalled((it) => it.paths.some((p) => touches(p, it.touch, keys)));
    if (covers && !subscriber.held.get(keys)) {
      subscriber.held.set(keys.map(ownCopy), true);
      this.#boundMemory();
    }
    return { epoch: subscriber.epoch, ms: expires - now, covers };
  }

  /** Throws `Blocked` until no cache can answer for what a change to these paths touches. */
  recall(paths: readonly Keys[], touch: Touch): void {
    const { inheritedUntil } = this.horizon;
    if (this.#all.size === 0 && inheritedUntil === -Infinity) return;
    this.#dropSilent();
    for (const subscriber of this.#all.values()) this.#recallFrom(subscriber, paths, touch);

    const isClear = () =>
      this.#store.now() >= inheritedUntil &&
      !this.#isAnyRecalled((it) => it.paths.some((a) => paths.some((b) => mayOverlap(a, b))));
    if (isClear()) return;
    this.#watchClock();
    throw new Blocked({ paths: [], reach: "path", isClear });
  }

  hear(socket: ClientSocket, notice: SubscriberNotice): void {
    const subscriber = this.#all.get(socket);
    if (!subscriber) return;
    if (notice.kind === "leave") this.#all.delete(socket);
    else subscriber.unanswered = subscriber.unanswered.filter(({ id }) => id > notice.id);
    this.#wakeWriters();
  }

  #admit(socket: ClientSocket): Subscriber | undefined {
    if (this.#all.size >= LIMITS.subscribersPerShard) this.#dropLapsed();
    if (this.#all.size >= LIMITS.subscribersPerShard) return undefined;
    const epoch = this.#store.runtime.uniqueId();
    const subscriber = { socket, epoch, expires: 0, held: new PathMap<true>(), unanswered: [] };
    this.#all.set(socket, subscriber);
    return subscriber;
  }

  #recallFrom(subscriber: Subscriber, paths: readonly Keys[], touch: Touch): void {
    // It is told only of paths that it holds something of, since others may be outside its scope.
    const held = paths.filter((keys) => subscriber.held.take(keys, touch).length > 0);
    if (held.length === 0) return;
    const now = this.#store.now();
    if (subscriber.expires <= now) {
      this.#all.delete(subscriber.socket);
      return;
    }
    const id = ++this.#recalls;
    subscriber.unanswered.push({ id, paths, touch, sentAt: now });
    subscriber.socket.send(
      noticeFrame({ kind: "recall", id, paths: held.map((keys) => [...keys]), touch }),
    );
  }

  #isAnyRecalled(matters: (recalled: Recalled) => boolean): boolean {
    const now = this.#store.now();
    for (const { unanswered, expires } of this.#all.values()) {
      if (expires > now && unanswered.some(matters)) return true;
    }
    return false;
  }

  #boundMemory(): void {
    const total = () => [...this.#all.values()].reduce((sum, { held }) => sum + held.nodes, 0);
    if (total() > LIMITS.leasedNamesPerShard) this.#dropLapsed();
    if (total() <= LIMITS.leasedNamesPerShard) return;
    const biggest = [...this.#all.values()].reduce((a, b) => (b.held.nodes > a.held.nodes ? b : a));
    this.#recallFrom(biggest, [[]], "name");
  }

  /** A closed socket's lease is honoured too, since its other end may not know yet. */
  #dropLapsed(isUnwanted = (_: Subscriber) => true): void {
    const now = this.#store.now();
    for (const subscriber of this.#all.values()) {
      if (subscriber.expires <= now && isUnwanted(subscriber)) this.#all.delete(subscriber.socket);
    }
  }

  /** One that has merely been idle can pick up where it left off, with all that it has cached. */
  #dropSilent(): void {
    const longAgo = this.#store.now() - 5 * LIMITS.leaseMs;
    this.#dropLapsed(({ unanswered, expires }) => unanswered.length > 0 || expires < longAgo);
  }

  #wakeWriters(): void {
    this.#store.locks.reconsider();
    this.#watchClock();
  }

  /** A timer runs only while something is still owed. */
  #watchClock(): void {
    const now = this.#store.now();
    const owing = [...this.#all.values()].filter(({ unanswered }) => unanswered.length > 0);
    const ends = [this.horizon.inheritedUntil, ...owing.map(({ expires }) => expires)];
    const next = Math.min(...ends.filter((end) => end > now));
    this.#stopTimer?.();
    this.#stopTimer =
      next === Infinity
        ? undefined
        : this.#store.runtime.after(next - now, () => this.#wakeWriters());
  }
}

/** Errs towards yes: two names in one directory both touch its listing. */
function mayOverlap(a: Keys, b: Keys): boolean {
  const areSiblings = a.length === b.length && startsWith(a, b.slice(0, -1));
  return areSiblings || startsWith(a, b) || startsWith(b, a);
}
