/**
 * The answers that one client holds under cache leases. One answer can settle several questions: an
 * `lstat` of anything but a symlink is its `stat` too, and a whole listing says which names are free.
 */
import { LeasedCache, type PendingRead } from "../../protocol/cache/leased-cache.ts";
import type { Keys } from "../../protocol/model/keys.ts";
import { keyOf, parsePath, positionIn } from "../../protocol/model/path.ts";
import type { Touch } from "../../protocol/model/path-map.ts";
import type { Kind } from "../../protocol/model/rules.ts";
import {
  cacheVariantOf,
  type LeaseGrant,
  type SubscriberNotice,
} from "../../protocol/wire/leases.ts";
import type { PathOperation } from "../../protocol/wire/operations.ts";
import type { Outcome, RouterSetup } from "../routing/router.ts";

export type Kept = Outcome<PathOperation> | { code: string };
export type Grant = LeaseGrant & { slot: number };

export const STAT = cacheVariantOf("stat", { follow: true }) as string;
export const LSTAT = cacheVariantOf("stat", { follow: false }) as string;
export const LIST = cacheVariantOf("list", {}) as string;
const ABSENT = { code: "ENOENT" };

export class Answers {
  readonly #setup: RouterSetup;
  readonly #cache: LeasedCache<Kept>;
  /** The shards that may count this client as a subscriber. */
  readonly #lessors = new Set<number>();
  #isClosed = false;

  /** A transport has one listener for recalls, so a client has at most one of these. */
  constructor(setup: RouterSetup, maxBytes: number, renew: (slot: number) => void) {
    this.#setup = setup;
    this.#cache = new LeasedCache({ runtime: setup.runtime, maxBytes, renew });
    setup.transport.subscribe?.((notice) => this.#cache.recall(notice));
  }

  /** The answer to a read, if it is held. `variant` is from `cacheVariantOf`. */
  get(variant: string, at: string): Kept | undefined {
    return (
      (variant === LSTAT ? this.#cache.get(STAT + at) : undefined) ??
      this.#cache.get(cacheKey(variant, at)) ??
      (this.listedAs(at) === "absent" ? ABSENT : undefined)
    );
  }

  /** What the listing of the path's directory says of it, if that is held. */
  listedAs(at: string): Kind | "absent" | undefined {
    const slash = at.lastIndexOf("/");
    const kept = slash < 0 ? undefined : this.#cache.get(LIST + (at.slice(0, slash) || "/"));
    if (!kept || "code" in kept) return undefined;
    const key = lastKeyOf(at);
    if (key === undefined) return undefined;
    const { entries, more } = (kept as Outcome<"list">).value;
    const entry = entries[positionIn(entries, key)];
    if (entry && keyOf(entry.name) === key) return entry.kind;
    return more ? undefined : "absent";
  }

  /** Has to be called before the read is sent. A renewal has no keys. */
  beginRead(keys?: Keys): PendingRead {
    return this.#cache.beginRead(keys);
  }

  endRead(
    read: PendingRead,
    grant?: Grant,
    answer?: { variant: string; at: string; value: Kept; bytes: number },
  ): void {
    if (grant) this.#lessors.add(this.#shardOf(grant.slot));
    if (!answer || this.#isClosed) {
      this.#cache.endRead(read, grant);
      return;
    }
    const { at, value, bytes } = answer;
    const isStatToo = answer.variant === LSTAT && !isSymlink(value);
    const key = cacheKey(isStatToo ? STAT : answer.variant, at);
    this.#cache.endRead(read, grant, { key, value, bytes });
  }

  /**
   * Drops what a change is about to touch and tells the shards, which spares the change a recall.
   * The notice leaves at once, so it arrives after each read that is dropped and before any other.
   */
  release(keys: Keys, touch: Touch): void {
    const notice: SubscriberNotice = { kind: "release", paths: [[...keys]], touch };
    const slots = this.#cache.recall(notice);
    this.#notify(new Set([...slots].map((slot) => this.#shardOf(slot))), notice);
  }

  /** Drops everything, and tells the shards to stop waiting for this client. */
  leave(): void {
    this.#cache.clear();
    this.#notify(this.#lessors, { kind: "leave" });
    this.#lessors.clear();
  }

  /** The transport tells the shards, when it is closed in turn. */
  close(): void {
    this.#isClosed = true;
    this.#cache.clear();
  }

  #notify(shards: Iterable<number>, notice: SubscriberNotice): void {
    for (const index of shards) this.#setup.transport.notify?.({ role: "shard", index }, notice);
  }

  #shardOf(slot: number): number {
    return this.#setup.routingState.map.shardOf(slot);
  }
}

/** A sub lists its root as `/folder/.`, which is the listing of `/folder`. */
export function cacheKey(variant: string, at: string): string {
  return variant + (variant === LIST && at.endsWith("/.") ? at.slice(0, -2) || "/" : at);
}

/** A path that is not valid has none, so its call goes on to fail as it would with no cache. */
function lastKeyOf(at: string): string | undefined {
  try {
    const { keys, ending } = parsePath(at);
    return ending === "name" ? keys.at(-1) : undefined;
  } catch {
    return undefined;
  }
}

function isSymlink(stat: Kept): boolean {
  return "value" in stat && (stat as Outcome<"stat">).value.kind === "symlink";
}
