import type { Keys } from "../model/keys.ts";
import { PathMap, touches } from "../model/path-map.ts";
import type { Runtime } from "../model/runtime.ts";
import type { LeaseGrant, Recall } from "../wire/leases.ts";

/** Only this share of a lease is used, since clocks drift, or advance only between events. */
const TRUSTED_SHARE = 0.9;
/** A hit renews a lease once this share of it has passed. An unused cache lets it run out. */
const RENEWAL_SHARE = 0.4;
/** Estimates of the memory that an item, and a node of the path map, take beside the value. */
const ITEM_BYTES = 600;
const NODE_BYTES = 250;

interface Lease {
  epoch: string;
  items: number;
  /** The owner of this slot is asked for renewals. */
  slot: number;
  ms: number;
  askedAt: number;
  askedAtTick: number;
  /** The age at which a hit next renews the lease. */
  renewalAge: number;
}

interface Item<Value> {
  key: string;
  keys: Keys;
  value: Value;
  bytes: number;
  lease: Lease;
  isUsed: boolean;
}

/** A read that awaits its reply. If a recall of its path arrives first, the reply is not kept. */
export interface PendingRead {
  keys: Keys | undefined;
  askedAt: number;
  askedAtTick: number;
  isRecalled: boolean;
}

export interface LeasedCacheSetup {
  runtime: Runtime;
  maxBytes: number;
  /** Has to call `ask`, request a lease from this slot's owner, and then call `settle`. */
  renew(slot: number): void;
}

/**
 * The subscriber's side of `wire/leases.ts`, for the SDK's cache and for replicas. It gives an
 * answer only while that answer's cache lease lasts and no recall has touched its path.
 */
export class LeasedCache<Value> {
  readonly #setup: LeasedCacheSetup;
  readonly #items = new Map<string, Item<Value>>();
  readonly #byPath = new PathMap<Set<Item<Value>>>();
  readonly #leases = new Map<string, Lease>();
  readonly #pendingReads = new Set<PendingRead>();
  #itemBytes = 0;

  constructor(setup: LeasedCacheSetup) {
    this.#setup = setup;
  }

  get bytes(): number {
    return this.#itemBytes + NODE_BYTES * this.#byPath.nodes;
  }

  get(key: string): Value | undefined {
    const item = this.#items.get(key);
    if (!item) return undefined;
    const { lease } = item;
    const { runtime, renew } = this.#setup;
    // Both clocks count: `now` can be set back, and `ticks` stops while a machine sleeps.
    const age = Math.max(runtime.now() - lease.askedAt, runtime.ticks() - lease.askedAtTick);
    if (age >= lease.ms) return undefined;
    if (age >= lease.renewalAge) {
      lease.renewalAge = age + lease.ms * RENEWAL_SHARE;
      renew(lease.slot);
    }
    item.isUsed = true;
    return item.value;
  }

  /** Registers a read, and has to be called before the read is sent. A renewal has no keys. */
  beginRead(keys?: Keys): PendingRead {
    const { runtime } = this.#setup;
    const read = {
      keys,
      askedAt: runtime.now(),
      askedAtTick: runtime.ticks(),
      isRecalled: false,
    };
    this.#pendingReads.add(read);
    return read;
  }

  /** Ends a read, even one that failed. It keeps `answer` only if the grant covers it. */
  endRead(
    read: PendingRead,
    grant?: LeaseGrant & { slot: number },
    answer?: { key: string; value: Value; bytes: number },
  ): void {
    this.#pendingReads.delete(read);
    if (!grant) return;
    const { keys, askedAt, askedAtTick, isRecalled } = read;
    const { epoch, slot } = grant;
    const ms = grant.ms * TRUSTED_SHARE;
    const terms = { slot, ms, askedAt, askedAtTick, renewalAge: ms * RENEWAL_SHARE };
    const known = this.#leases.get(epoch);
    if (known && askedAtTick + ms > known.askedAtTick + known.ms) Object.assign(known, terms);
    if (!answer || !keys || !grant.covers || isRecalled) return;

    const lease = known ?? { epoch, items: 0, ...terms };
    const bytes = answer.bytes + ITEM_BYTES + 4 * answer.key.length;
    if (bytes <= this.#setup.maxBytes / 4)
      this.#add({ ...answer, keys, bytes, lease, isUsed: false });
  }

  /** Drops what a change touches. It gives a slot of each shard that had leased some of that out. */
  recall({ paths, touch }: Pick<Recall, "paths" | "touch">): Set<number> {
    const slots = new Set<number>();
    for (const changed of paths) {
      for (const item of this.#byPath.take(changed, touch).flatMap((items) => [...items])) {
        slots.add(item.lease.slot);
        this.#forget(item);
      }
      for (const read of this.#pendingReads) {
        read.isRecalled ||= !!read.keys && touches(changed, touch, read.keys);
      }
    }
    return slots;
  }

  clear(): void {
    this.recall({ paths: [[]], touch: "name" });
  }

  #add(item: Item<Value>): void {
    const { key, keys, lease } = item;
    const old = this.#items.get(key);
    if (old) this.#evict(old);
    lease.items++;
    this.#leases.set(lease.epoch, lease);
    this.#items.set(key, item);
    this.#byPath.set(keys, (this.#byPath.get(keys) ?? new Set()).add(item));
    this.#itemBytes += item.bytes;
    if (this.bytes > this.#setup.maxBytes) this.#shrink();
  }

  /** Evicts the oldest items. One that was used since the last eviction gets a second chance. */
  #shrink(): void {
    const target = this.#setup.maxBytes * 0.9;
    while (this.bytes > target) {
      for (const item of this.#items.values()) {
        if (item.isUsed) item.isUsed = false;
        else this.#evict(item);
        if (this.bytes <= target) return;
      }
    }
  }

  #evict(item: Item<Value>): void {
    const items = this.#byPath.get(item.keys);
    items?.delete(item);
    if (items?.size === 0) this.#byPath.take(item.keys, "inode");
    this.#forget(item);
  }

  #forget({ key, bytes, lease }: Item<Value>): void {
    this.#items.delete(key);
    this.#itemBytes -= bytes;
    if (--lease.items === 0) this.#leases.delete(lease.epoch);
  }
}
