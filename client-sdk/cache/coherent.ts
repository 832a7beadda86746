/**
 * The `coherent` cache mode: a router that keeps the answers to reads. It uses an answer only under
 * a cache lease, which the shard recalls before any change, so reads stay linearizable.
 */
import { LeasedCache } from "../../protocol/cache/leased-cache.ts";
import { hasCode } from "../../protocol/model/errors.ts";
import { cacheVariantOf, type Recall } from "../../protocol/wire/leases.ts";
import type { PathOperation } from "../../protocol/wire/operations.ts";
import { type Answer, errorOf } from "../../protocol/wire/replies.ts";
import {
  type CallOptions,
  type OtherArguments,
  type Outcome,
  outcomeOf,
  type PathOrInode,
  type RouterSetup,
  ShardRouter,
} from "../routing/router.ts";
import { Yielder } from "./yielder.ts";

type Kept = Promise<Outcome<PathOperation>> | { code: string };

export class CoherentRouter extends ShardRouter {
  readonly #cache: LeasedCache<Kept>;
  readonly #yielder: Yielder;
  /** The router that made the cache, and that closes it. */
  readonly #owner: CoherentRouter;
  #isClosed = false;

  /**
   * It takes the size of a new cache, or the router whose cache it shares. A confined router may
   * share one, since an answer is kept only for a path with no symlink or `..` in it.
   */
  constructor(setup: RouterSetup, cache: number | CoherentRouter) {
    super(setup, typeof cache === "number" ? undefined : cache);
    if (typeof cache !== "number") {
      this.#owner = cache.#owner;
      this.#yielder = cache.#yielder;
      this.#cache = cache.#cache;
      return;
    }
    this.#owner = this;
    this.#yielder = new Yielder(setup.runtime);
    const renew = (slot: number) => void this.#renew(slot);
    this.#cache = new LeasedCache({ runtime: setup.runtime, maxBytes: cache, renew });
    setup.transport.subscribe?.((notice: Recall) => this.#cache.recall(notice));
  }

  override call<Name extends PathOperation>(
    op: Name,
    at: PathOrInode,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    const variant = cacheVariantOf(op, args);
    if (variant === undefined || typeof at !== "string") return super.call(op, at, args, options);
    const kept = this.#cache.get(variant + at);
    const turn = kept && this.#yielder.overdue();
    if (turn) return turn.then(() => this.call(op, at, args, options));
    if (kept instanceof Promise) return kept as Promise<Outcome<Name>>;
    return kept ? Promise.reject(errorOf(kept)) : this.#fetch(op, at, args, variant + at, options);
  }

  /** Empties the cache first, because closing tells the shards to stop waiting for this client. */
  override close(): void {
    this.#isClosed = true;
    this.#cache.clear();
    super.close();
  }

  protected override child(setup: RouterSetup): ShardRouter {
    return new CoherentRouter(setup, this);
  }

  async #fetch<Name extends PathOperation>(
    op: Name,
    at: string,
    args: object,
    key: string,
    options?: CallOptions,
  ) {
    const walk = this.walkOf(at);
    const { path } = walk;
    const question = this.#cache.beginRead(path.keys);
    let answer: Answer & { slot: number };
    try {
      answer = await this.byPath(
        { op, args, lease: true, retries: this.retryBudget(options) },
        walk,
      );
    } catch (error) {
      this.#cache.endRead(question);
      throw error;
    }
    const { reply, slot } = answer;
    // The data is copied, since a view would keep its whole frame in memory.
    const data = answer.data?.slice();
    let value: Kept | undefined;
    try {
      const outcome = outcomeOf(op, { reply, data });
      value = Promise.resolve(outcome);
      return outcome;
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) value = { code: error.code };
      throw error;
    } finally {
      const grant = "lease" in reply && reply.lease ? { ...reply.lease, slot } : undefined;
      const bytes = 2 * JSON.stringify(reply).length + (data?.length ?? 0);
      // No cache lease covers the symlinks that a path has led through, so that answer is not kept.
      const isKept = walk.path === path && !this.#owner.#isClosed;
      this.#cache.endRead(question, grant, isKept && value ? { key, value, bytes } : undefined);
    }
  }

  async #renew(slot: number): Promise<void> {
    const question = this.#cache.beginRead();
    const operation = {
      op: "lease",
      args: {},
      lease: true,
      retries: this.retryBudget({ retryMs: 0 }),
    } as const;
    const answer = await this.hop(operation, "shard", slot, {}).catch(() => undefined);
    const lease = answer?.reply.kind === "ok" ? answer.reply.lease : undefined;
    this.#cache.endRead(question, lease && { ...lease, slot });
  }
}
