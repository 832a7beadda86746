import type { Keys } from "../../../../protocol/model/keys.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import { startsWith } from "../../../../protocol/model/path.ts";
import { PathMap, type Touch, touches } from "../../../../protocol/model/path-map.ts";
import type { Runtime } from "../../../../protocol/model/runtime.ts";
import {
  type LeaseGrant,
  noticeFrame,
  type SubscriberNotice,
} from "../../../../protocol/wire/leases.ts";
import type { ClientSocket } from "../../../rpc/frames.ts";
import type { Guard, Proposal } from "../../change/proposal.ts";
import { blockedUntil, type PathLocks } from "../../locks/path-locks.ts";
import { ownCopy } from "../../rows/trie.ts";
import type { Horizon } from "./horizon.ts";

interface Subscriber {
  socket: ClientSocket;
  epoch: string;
  expires: number;
  held: PathMap<true>;
  /** The recalls that it has yet to acknowledge, in the order that they were sent. */
  unanswered: Recalled[];
}

interface Recalled {
  id: number;
  paths: readonly Keys[];
  touch: Touch;
  sentAt: number;
}

interface Deps {
  runtime: Runtime;
  locks: Pick<PathLocks, "reconsider">;
  horizon: Horizon;
}

/**
 * A shard's side of cache leases (`protocol/wire/leases.ts`): which replicas and clients may have
 * cached what. A change goes ahead only when each of them has acknowledged its recall, or its lease
 * has run out. So no cache ever answers with what has changed.
 */
export class Subscribers implements Guard {
  readonly #deps: Deps;
  readonly #all = new Map<ClientSocket, Subscriber>();
  #recalls = 0;
  #stopTimer: (() => void) | undefined;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get count(): number {
    const now = this.#deps.runtime.now();
    return [...this.#all.values()].filter(({ expires }) => expires > now).length;
  }

  /** Starts or renews a lease. With `keys`, it covers what was just read there, if it can. */
  grant(socket: ClientSocket, keys: Keys | undefined): LeaseGrant | undefined {
    const now = this.#deps.runtime.now();
    const subscriber = this.#all.get(socket) ?? this.#admit(socket);
    if (!subscriber) return undefined;
    // A lease is counted from the oldest unanswered recall, so a silent subscriber holds up
    // changes for one lease at most.
    const expires = (subscriber.unanswered[0]?.sentAt ?? now) + LIMITS.leaseMs;
    if (expires <= now) return undefined;
    subscriber.expires = Math.max(subscriber.expires, expires);
    this.#deps.horizon.cover(expires);

    const covers =
      keys !== undefined &&
      !this.#isAnyRecalled((it) => it.paths.some((p) => touches(p, it.touch, keys)));
    if (covers && !subscriber.held.get(keys)) {
      subscriber.held.set(keys.map(ownCopy), true);
      this.#boundMemory();
    }
    return { epoch: subscriber.epoch, ms: expires - now, covers };
  }

  check({ subtrees, inodes }: Proposal): void {
    if (subtrees.length > 0) this.recall(subtrees, "name");
    if (inodes.length > 0) this.recall(inodes, "inode");
  }

  /** Throws `Blocked` until no cache can answer for what a change to these paths touches. */
  recall(paths: readonly Keys[], touch: Touch): void {
    const { inheritedUntil } = this.#deps.horizon;
    if (this.#all.size === 0 && inheritedUntil === -Infinity) return;
    this.#dropSilent();
    for (const subscriber of this.#all.values()) this.#recallFrom(subscriber, paths, touch);

    const isClear = () =>
      this.#deps.runtime.now() >= inheritedUntil &&
      !this.#isAnyRecalled((it) => it.paths.some((a) => paths.some((b) => mayOverlap(a, b))));
    if (isClear()) return;
    this.#watchClock();
    throw blockedUntil(isClear);
  }

  noticeArrived(socket: ClientSocket, notice: SubscriberNotice): void {
    const subscriber = this.#all.get(socket);
    if (!subscriber) return;
    if (notice.kind === "release") {
      for (const keys of notice.paths) subscriber.held.take(keys, notice.touch);
      return;
    }
    if (notice.kind === "leave") this.#all.delete(socket);
    else subscriber.unanswered = subscriber.unanswered.filter(({ id }) => id > notice.id);
    this.#wakeWriters();
  }

  #admit(socket: ClientSocket): Subscriber | undefined {
    if (this.#all.size >= LIMITS.subscribersPerShard) this.#dropLapsed();
    if (this.#all.size >= LIMITS.subscribersPerShard) return undefined;
    const epoch = this.#deps.runtime.uniqueId();
    const subscriber = { socket, epoch, expires: 0, held: new PathMap<true>(), unanswered: [] };
    this.#all.set(socket, subscriber);
    return subscriber;
  }

  #recallFrom(subscriber: Subscriber, paths: readonly Keys[], touch: Touch): void {
    // A subscriber is told only of paths that it holds something of, since others may be outside
    // its scope.
    const held = paths.filter((keys) => subscriber.held.take(keys, touch).length > 0);
    if (held.length === 0) return;
    const now = this.#deps.runtime.now();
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
    const now = this.#deps.runtime.now();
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

  /**
   * Forgets subscribers whose leases have run out. A closed socket is no reason: its other end may
   * not know.
   */
  #dropLapsed(isUnwanted = (_: Subscriber) => true): void {
    const now = this.#deps.runtime.now();
    for (const subscriber of this.#all.values()) {
      if (subscriber.expires <= now && isUnwanted(subscriber)) this.#all.delete(subscriber.socket);
    }
  }

  /**
   * A subscriber that has only been idle for a while is kept, so it can go on with what it has
   * cached.
   */
  #dropSilent(): void {
    const longAgo = this.#deps.runtime.now() - 5 * LIMITS.leaseMs;
    this.#dropLapsed(({ unanswered, expires }) => unanswered.length > 0 || expires < longAgo);
  }

  #wakeWriters(): void {
    this.#deps.locks.reconsider();
    this.#watchClock();
  }

  /** Sets a timer for the next lease that a change may be waiting out. With none, no timer runs. */
  #watchClock(): void {
    const now = this.#deps.runtime.now();
    const owing = [...this.#all.values()].filter(({ unanswered }) => unanswered.length > 0);
    const ends = [this.#deps.horizon.inheritedUntil, ...owing.map(({ expires }) => expires)];
    const next = Math.min(...ends.filter((end) => end > now));
    this.#stopTimer?.();
    this.#stopTimer =
      next === Infinity
        ? undefined
        : this.#deps.runtime.after(next - now, () => this.#wakeWriters());
  }
}

/**
 * Whether two changes may concern the same cached answer. Siblings do, through their directory's
 * listing.
 */
function mayOverlap(a: Keys, b: Keys): boolean {
  const areSiblings = a.length === b.length && startsWith(a, b.slice(0, -1));
  return areSiblings || startsWith(a, b) || startsWith(b, a);
}
