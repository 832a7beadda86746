/**
 * The router finds the object that can answer for a path or an inode. It guesses the first hop, and
 * then asks exactly the slot that each reply names. A wrong guess costs a hop and never gives a
 * wrong answer, because the shard that answers checks the whole path.
 */
import { childSlot, isMountSlot, ROOT_SLOT, type ShardMap } from "../../protocol/format/slots.ts";
import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { Keys } from "../../protocol/model/keys.ts";
import { type Path, parentDepth } from "../../protocol/model/path.ts";
import type { Confinement } from "../../protocol/model/scope.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import {
  type Arguments,
  type ManyPathOperation,
  OPERATIONS,
  type OperationName,
  type OperationsWith,
  type PathOperation,
  parseResult,
  type Result,
  type SlotOperation,
} from "../../protocol/wire/operations.ts";
import { type Answer, errorOf } from "../../protocol/wire/replies.ts";
import { reviveSignal } from "../../protocol/wire/signals.ts";
import { Dispatcher, type DispatcherSetup, type OutgoingCall } from "./dispatcher.ts";
import { AFTER_CONFLICT, RetryBudget } from "./retry-budget.ts";
import { Walk } from "./walk.ts";

/** A file or directory by number. The router keeps `slot` up to date as the file moves. */
export interface Inode {
  readonly ino: number;
  slot: number;
}

/** A path as O_NOFOLLOW takes it: a symlink that has its last name is ELOOP. */
export interface NoFollow {
  readonly noFollow: string;
}

export type PathOrInode = string | NoFollow | Inode;
export type OtherArguments<Name extends OperationName> = Omit<Arguments<Name>, "at">;

export type RenameArguments = Pick<Arguments<"rename">, "replace" | "ifMatch">;

type TwoPathOperation = OperationsWith<{ route: "twoPaths" }>;

/** The operations whose caller names no slot. A new kind of route lands here, and needs a case. */
type WalkedOperation = Exclude<OperationName, SlotOperation | ManyPathOperation>;

export interface CallOptions {
  data?: Bytes | undefined;
  signal?: AbortSignal | undefined;
  retryMs?: number | undefined;
  /** Lets the reply to a `read` leave out the attributes. */
  bare?: boolean | undefined;
}

export interface Outcome<Name extends OperationName> {
  value: Result<Name>;
  /** The bytes that came with the reply. They are a view of its frame, and not a copy. */
  data: Bytes;
}

export interface RouterSetup extends DispatcherSetup {
  retryMs: number;
  /** The tokens of the DAV locks that every call claims to hold. */
  tokens?: readonly string[] | undefined;
  /** What every call is confined to. */
  within?: Confinement | undefined;
}

/** What the SDK needs of a router. One that only translates paths can stand in for the real one. */
export type Router = Omit<ShardRouter, "callTwoPaths" | "confinedTo">;

/** An operation that has no final answer yet. All its hops share one retry budget. */
export interface PendingOperation<Name extends OperationName> {
  op: Name;
  args: object;
  data?: Bytes | undefined;
  lease?: boolean;
  bare?: boolean | undefined;
  retries: RetryBudget;
}

/** A path needs at most one redirect for each name. After this many more, the router pauses. */
const SPARE_HOPS = 8;

export class ShardRouter {
  readonly #setup: RouterSetup;
  readonly #dispatcher: Dispatcher;

  /** A router with a `parent` sends its calls in the same frames as that one. */
  constructor(setup: RouterSetup, parent?: ShardRouter) {
    this.#setup = setup;
    this.#dispatcher = parent ? parent.#dispatcher : new Dispatcher(setup);
  }

  /** A router on the same connections, whose calls the shards confine. It needs no closing of its own. */
  confinedTo(within: Confinement): ShardRouter {
    return this.child({ ...this.#setup, within });
  }

  call<Name extends PathOperation>(
    op: Name,
    at: PathOrInode,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    const operation = this.#operation(op, args, options);
    if (isInode(at)) return this.#byInode(operation, at);
    const follows = typeof at === "string";
    return this.#outcome(operation, this.walkOf(follows ? at : at.noFollow, follows));
  }

  callTwoPaths<Name extends TwoPathOperation>(
    op: Name,
    at: string,
    to: string,
    args: Omit<Arguments<Name>, "at" | "to" | "toSlot">,
  ): Promise<Outcome<Name>> {
    return this.#outcome(this.#operation(op, args), this.walkOf(at), this.walkOf(to));
  }

  async rename(from: string, to: string, args: RenameArguments = {}): Promise<void> {
    await this.callTwoPaths("rename", from, to, args);
  }

  /** Gives the path with its symlinks and `..` resolved. */
  async resolve(path: string): Promise<Path> {
    const walk = this.walkOf(path);
    await this.#outcome(this.#operation("stat", { follow: true }), walk);
    return walk.path;
  }

  async callSlot<Name extends SlotOperation>(
    op: Name,
    slot: number,
    args: Arguments<Name>,
    options?: CallOptions,
  ): Promise<Result<Name>> {
    const operation = this.#operation(op, args, options);
    return outcomeOf(op, await this.hop(operation, "shard", slot, {})).value;
  }

  /** Asks a coordinator, unless one shard seems to own all the slots and can do it alone. */
  async callSpanning<Name extends ManyPathOperation>(
    op: Name,
    slots: readonly number[],
    args: Arguments<Name>,
    options?: CallOptions,
  ): Promise<Result<Name>> {
    const operation = this.#operation(op, args, options);
    const [slot = ROOT_SLOT] = slots;
    if (slots.every((other) => this.shardOf(other) === this.shardOf(slot))) {
      const answer = await this.hop(operation, "shard", slot, {});
      if (answer.reply.kind !== "spans") return outcomeOf(op, answer).value;
    }
    return outcomeOf(op, await this.hop(operation, "coordinator", slot, {})).value;
  }

  /** What this client knows of the shards. A router whose calls reach none has no map. */
  shardMap(): ShardMap | undefined {
    return this.#setup.routingState.map;
  }

  /** The shard that owns the slot, as far as this client knows. */
  shardOf(slot: number): number {
    return this.#setup.routingState.map.shardOf(slot);
  }

  /** Asks every shard for its usage, including those that the map did not know of. */
  async usageOfAllShards(): Promise<Result<"usage">[]> {
    const { map } = this.#setup.routingState;
    const asked = new Set<number>();
    const usages = new Map<number, Result<"usage">>();
    for (;;) {
      const unasked = map.shards().filter((index) => !asked.has(index));
      if (unasked.length === 0) return [...usages.values()];
      for (const index of unasked) asked.add(index);
      for (const usage of await Promise.all(unasked.map((i) => this.callSlot("usage", i, {})))) {
        map.learn(usage, usage.baseDepth);
        usages.set(usage.index, usage);
      }
    }
  }

  retryBudget(options?: CallOptions): RetryBudget {
    const { runtime, retryMs } = this.#setup;
    return new RetryBudget(runtime, options?.retryMs ?? retryMs, options?.signal);
  }

  close(): void {
    this.#setup.transport.close();
  }

  protected child(setup: RouterSetup): ShardRouter {
    return new ShardRouter(setup, this);
  }

  protected walkOf(path: string, followsLast = true): Walk {
    return new Walk(path, followsLast, this.#setup.within?.prefix);
  }

  async #outcome<Name extends WalkedOperation>(
    operation: PendingOperation<Name>,
    at: Walk,
    to?: Walk,
  ) {
    return outcomeOf(operation.op, await this.byPath(operation, at, to));
  }

  /** Follows redirects and symlinks, and gives the final answer with the slot that it came from. */
  protected async byPath(operation: PendingOperation<WalkedOperation>, at: Walk, to?: Walk) {
    const { hints } = this.#setup.routingState;
    for (;;) {
      if (at.path.keys.includes("..")) await this.#resolveDotDots(at, operation);
      if (to?.path.keys.includes("..")) await this.#resolveDotDots(to, operation);
      const { keys } = at.path;
      const names = to ? this.#bothEnds(at, to) : { at: at.toString() };

      let slot = hints.slotOf(keys, this.#firstHopDepth(operation.op, at.path));
      const isSpanning = this.#seemsToSpan(operation.op, slot, keys, names);
      let answer = await this.hop(operation, isSpanning ? "coordinator" : "shard", slot, names);
      // A coordinator knows no mounts, so a shard has to show the way.
      if (isSpanning && answer.reply.kind === "error" && answer.reply.code === "EXDEV")
        answer = await this.hop(operation, "shard", slot, names);
      if (answer.reply.kind === "elsewhere") hints.forget(keys);
      // A mount that redirects has been unmounted, so any hint may still lead into it.
      if (answer.reply.kind === "elsewhere" && isMountSlot(slot)) hints.clear();
      for (let hops = 0; answer.reply.kind === "elsewhere"; hops++) {
        slot = answer.reply.slot;
        hints.learn(keys, answer.reply.depth, slot);
        if (hops > keys.length + SPARE_HOPS) await pauseForMoves(operation);
        answer = await this.hop(operation, "shard", slot, names);
      }
      if (answer.reply.kind === "spans")
        answer = await this.hop(operation, "coordinator", slot, names);

      const { reply } = answer;
      if (reply.kind === "symlink") {
        (reply.argument === "to" && to ? to : at).follow(reply.depth, reply.target);
        continue;
      }
      if ("home" in reply && reply.home) hints.learn(keys, reply.home.depth, reply.home.slot);
      return { reply, data: answer.data, slot };
    }
  }

  /** Whether the shard would only answer `spans`, so that a round trip to it can be spared. */
  #seemsToSpan(op: WalkedOperation, slot: number, keys: Keys, names: object): boolean {
    if (op !== "mkdir" && op !== "rename") return false;
    const other = "toSlot" in names ? Number(names.toSlot) : childSlot(slot, keys.at(-1) ?? "");
    return !isMountSlot(slot) && !isMountSlot(other) && this.shardOf(other) !== this.shardOf(slot);
  }

  #bothEnds(at: Walk, to: Walk) {
    const toSlot = this.#setup.routingState.hints.slotOf(to.path.keys, parentDepth(to.path));
    return { at: at.toString(), to: to.toString(), toSlot };
  }

  /** The path depth of the directory whose owner is asked first, by the operation's `route`. */
  #firstHopDepth(op: WalkedOperation, path: Path): number {
    const { route } = OPERATIONS[op];
    switch (route) {
      case "parent":
      case "twoPaths":
        return parentDepth(path);
      case "directory":
        return path.keys.length;
      case "inode": {
        const { hints } = this.#setup.routingState;
        const isDirectory = path.ending === "slash" || hints.isDirectory(path.keys);
        return isDirectory ? path.keys.length : parentDepth(path);
      }
      default:
        return route satisfies never;
    }
  }

  /**
   * Removes each `..` from the path. It first resolves what comes before, which may be a symlink.
   */
  async #resolveDotDots(walk: Walk, { retries }: PendingOperation<OperationName>): Promise<void> {
    for (let prefix = walk.unverifiedPrefix(); prefix; prefix = walk.unverifiedPrefix()) {
      await this.#outcome({ op: "stat", args: { follow: true }, retries }, prefix);
      walk.continueFrom(prefix);
    }
  }

  async #byInode<Name extends OperationName>(operation: PendingOperation<Name>, inode: Inode) {
    for (;;) {
      try {
        return await this.#followForwards(operation, inode);
      } catch (error) {
        if (!hasCode(error, "ESTALE") || !(await this.#search(inode, operation.retries)))
          throw error;
        await pauseForMoves(operation);
      }
    }
  }

  async #followForwards<Name extends OperationName>(
    operation: PendingOperation<Name>,
    inode: Inode,
  ) {
    for (let hops = 0; ; hops++) {
      const answer = await this.hop(operation, "shard", inode.slot, { at: inode.ino });
      if (answer.reply.kind !== "elsewhere") return outcomeOf(operation.op, answer);
      inode.slot = answer.reply.slot;
      if (hops > SPARE_HOPS) await pauseForMoves(operation);
    }
  }

  /**
   * Looks for an inode on every shard. A shard that a file has left keeps a forward to it, but that
   * may have expired, or stayed in the other half of a split.
   */
  async #search(inode: Inode, retries: RetryBudget): Promise<boolean> {
    const operation = { op: "stat", args: { follow: false }, retries } as const;
    const lookOn = ({ index }: Result<"usage">) =>
      this.#followForwards(operation, { ino: inode.ino, slot: index }).catch((error: unknown) => {
        if (!hasCode(error, "ESTALE")) throw error;
      });
    for (let searched = 0; ; ) {
      // A split during the search may have taken the file to a shard that was not asked.
      const shards = await this.usageOfAllShards();
      if (shards.length === searched) return false;
      searched = shards.length;
      const found = (await Promise.all(shards.map(lookOn))).find(Boolean);
      if (!found) continue;
      inode.slot = found.value.slot;
      return true;
    }
  }

  /**
   * Sends the operation to one slot's owner, or to a coordinator. `names` adds its path arguments.
   */
  protected hop(
    operation: PendingOperation<OperationName>,
    role: OutgoingCall["role"],
    slot: number,
    names: object,
  ): Promise<Answer> {
    const { op, args, data, lease, bare, retries } = operation;
    const call = {
      op,
      args: Object.assign({}, args, names),
      slot,
      lease,
      bare,
      tokens: this.#setup.tokens,
      within: this.#setup.within,
    } as Call;
    return this.#dispatcher.dispatch({ role, call, data, retries });
  }

  #operation<Name extends OperationName>(
    op: Name,
    args: object,
    options?: CallOptions,
  ): PendingOperation<Name> {
    return {
      op,
      args,
      data: options?.data,
      bare: options?.bare,
      retries: this.retryBudget(options),
    };
  }
}

export function isInode(at: PathOrInode): at is Inode {
  return typeof at !== "string" && "ino" in at;
}

function pauseForMoves({ retries }: PendingOperation<OperationName>): Promise<void> {
  return retries.wait("it keeps being moved", AFTER_CONFLICT);
}

/** Decodes a final answer. It throws an error reply, as its signal's class if it is a signal. */
export function outcomeOf<Name extends OperationName>(
  op: Name,
  { reply, data }: Answer,
): Outcome<Name> {
  if (reply.kind === "ok") return { value: parseResult(op, reply.value), data: data ?? NO_BYTES };
  if (reply.kind === "error") throw reviveSignal(errorOf(reply), op);
  throw new FsError("EPROTO", `'${reply.kind}' is no answer to ${op}`);
}
