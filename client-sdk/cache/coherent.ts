/**
 * The `coherent` cache mode: a router that keeps the answers to reads. It uses an answer only under
 * a cache lease, which the shard recalls before any change, so reads stay linearizable.
 */
import { hasCode } from "../../protocol/model/errors.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { cacheVariantOf } from "../../protocol/wire/leases.ts";
import { isMutation, type PathOperation } from "../../protocol/wire/operations.ts";
import { type Answer, errorOf } from "../../protocol/wire/replies.ts";
import {
  type CallOptions,
  isInode,
  type OtherArguments,
  type Outcome,
  outcomeOf,
  type PathOrInode,
  type RenameArguments,
  type RouterSetup,
  ShardRouter,
} from "../routing/router.ts";
import { Answers, type Kept, STAT } from "./answers.ts";
import { Yielder } from "./yielder.ts";

/** The mutations that leave a name as it is, if it exists. */
const EDITS: PathOperation[] = ["write", "truncate", "setattr", "chown", "setxattr", "removexattr"];

export class CoherentRouter extends ShardRouter {
  readonly answers: Answers;
  readonly #yielder: Yielder;
  readonly #routingState: RouterSetup["routingState"];

  /**
   * It takes the size of a new cache, or the router whose cache it shares. A confined router may
   * share one, since an answer is kept only for a path with no symlink or `..` in it.
   */
  constructor(setup: RouterSetup, cache: number | CoherentRouter, parent?: ShardRouter) {
    super(setup, typeof cache === "number" ? parent : cache);
    const isNew = typeof cache === "number";
    this.#routingState = setup.routingState;
    this.#yielder = isNew ? new Yielder(setup.runtime) : cache.#yielder;
    this.answers = isNew
      ? new Answers(setup, cache, (slot) => void this.#renew(slot))
      : cache.answers;
  }

  override call<Name extends PathOperation>(
    op: Name,
    at: PathOrInode,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    const variant = cacheVariantOf(op, args);
    if (variant === undefined || typeof at !== "string") {
      if (isMutation(op) && !isInode(at))
        this.#release(op, typeof at === "string" ? at : at.noFollow);
      return super.call(op, at, args, options);
    }
    const kept = this.answers.get(variant, at);
    if (!kept) return this.#fetch(op, at, args, variant, options);
    const turn = this.#yielder.overdue();
    if (turn) return turn.then(() => this.call(op, at, args, options));
    return "code" in kept ? Promise.reject(errorOf(kept)) : Promise.resolve(kept as Outcome<Name>);
  }

  override async rename(from: string, to: string, args?: RenameArguments): Promise<void> {
    for (const path of [from, to]) this.answers.release(parsePath(path).keys, "name");
    await super.rename(from, to, args);
  }

  /** Empties the cache first, because closing tells the shards to stop waiting for this client. */
  override close(): void {
    this.answers.close();
    super.close();
  }

  protected override child(setup: RouterSetup): ShardRouter {
    return new CoherentRouter(setup, this);
  }

  /** It guesses what the change touches. If that is too little, the shard recalls the rest. */
  #release(op: PathOperation, at: string): void {
    const isEdit = EDITS.includes(op) && "value" in (this.answers.get(STAT, at) ?? {});
    this.answers.release(parsePath(at).keys, isEdit ? "inode" : "name");
  }

  async #fetch<Name extends PathOperation>(
    op: Name,
    at: string,
    args: object,
    variant: string,
    options?: CallOptions,
  ) {
    const walk = this.walkOf(at);
    const { path } = walk;
    if (op === "stat" && this.answers.listedAs(at) === "directory") {
      // A directory's attributes are on its own shard, and a hint sends the call straight there.
      const { hints } = this.#routingState;
      hints.learn(path.keys, path.keys.length, hints.slotOf(path.keys, path.keys.length));
    }
    const question = this.answers.beginRead(path.keys);
    let answer: Answer & { slot: number };
    try {
      answer = await this.byPath(
        { op, args, lease: true, retries: this.retryBudget(options) },
        walk,
      );
    } catch (error) {
      this.answers.endRead(question);
      throw error;
    }
    const { reply, slot } = answer;
    // The data is copied, since a view would keep its whole frame in memory.
    const data = answer.data?.slice();
    let value: Kept | undefined;
    try {
      const outcome = outcomeOf(op, { reply, data });
      value = outcome;
      return outcome;
    } catch (error) {
      if (hasCode(error, "ENOENT", "ENOTDIR")) value = { code: error.code };
      throw error;
    } finally {
      const grant = "lease" in reply && reply.lease ? { ...reply.lease, slot } : undefined;
      const bytes = 2 * JSON.stringify(reply).length + (data?.length ?? 0);
      // No cache lease covers the symlinks that a path has led through, so that answer is not kept.
      const kept = walk.path === path && value ? { variant, at, value, bytes } : undefined;
      this.answers.endRead(question, grant, kept);
    }
  }

  async #renew(slot: number): Promise<void> {
    const question = this.answers.beginRead();
    const operation = {
      op: "lease",
      args: {},
      lease: true,
      retries: this.retryBudget({ retryMs: 0 }),
    } as const;
    const answer = await this.hop(operation, "shard", slot, {}).catch(() => undefined);
    const lease = answer?.reply.kind === "ok" ? answer.reply.lease : undefined;
    this.answers.endRead(question, lease && { ...lease, slot });
  }
}
