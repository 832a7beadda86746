/**
 * A router for which a subtree is the whole volume. It only translates paths: the router below it
 * sends the subtree with each call, and the shards enforce that.
 *
 * A symlink's absolute target is translated too, so that the link leads to the same file for
 * everybody who follows it.
 */
import { FsError } from "../../protocol/model/errors.ts";
import type { Path } from "../../protocol/model/path.ts";
import type { PathOperation } from "../../protocol/wire/operations.ts";
import {
  type CallOptions,
  isInode,
  type OtherArguments,
  type Outcome,
  type PathOrInode,
  type RenameArguments,
  type Router,
} from "./router.ts";
import type { Subtree } from "./subtree.ts";

/** These go by the root's name in its parent. So a sub can make its root, and give it a time to live. */
const BY_NAME: PathOperation[] = ["mkdir", "setxattr", "removexattr"];

/** The router as it looks from inside the subtree, if there is one. */
export function seenFrom(subtree: Subtree | undefined, router: Router): Router {
  return subtree ? new SubRouter(router, subtree) : router;
}

class SubRouter implements Router {
  readonly #router: Router;
  readonly #subtree: Subtree;

  constructor(router: Router, subtree: Subtree) {
    this.#router = router;
    this.#subtree = subtree;
  }

  async call<Name extends PathOperation>(
    op: Name,
    at: PathOrInode,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    const target = isInode(at) ? at : this.#target(op, at);
    const outcome = await this.#router.call(op, target, this.#outward(op, args), options);
    return this.#inward(op, outcome);
  }

  rename(from: string, to: string, args?: RenameArguments): Promise<void> {
    return this.#router.rename(this.#path(from), this.#path(to), args);
  }

  async resolve(path: string): Promise<Path> {
    const { names, keys, ending } = await this.#router.resolve(this.#path(path));
    const { depth } = this.#subtree;
    const isSelf = names.length === depth;
    return { names: names.slice(depth), keys: keys.slice(depth), ending: isSelf ? "self" : ending };
  }

  readonly callSlot: Router["callSlot"] = (...call) => this.#router.callSlot(...call);
  readonly callSpanning: Router["callSpanning"] = (...call) => this.#router.callSpanning(...call);
  readonly shardMap: Router["shardMap"] = () => this.#router.shardMap();
  readonly shardOf: Router["shardOf"] = (slot) => this.#router.shardOf(slot);
  readonly usageOfAllShards: Router["usageOfAllShards"] = () => this.#router.usageOfAllShards();
  readonly retryBudget: Router["retryBudget"] = (options) => this.#router.retryBudget(options);

  close(): void {
    this.#router.close();
  }

  #target(op: PathOperation, at: Exclude<PathOrInode, { ino: number }>): PathOrInode {
    if (typeof at !== "string") return { noFollow: this.#path(at.noFollow) };
    if (!isRoot(at)) return this.#path(at);
    // Like a volume's own root, it cannot be removed.
    if (op === "rmdir" || op === "remove") throw new FsError("EBUSY");
    return BY_NAME.includes(op) ? this.#subtree.toVolume("/") : this.#path(at);
  }

  /** `/` means the directory itself, and never its name in the parent, which is outside. */
  #path(path: string): string {
    return this.#subtree.toVolume(isRoot(path) ? "/." : path);
  }

  #outward<Args extends object>(op: PathOperation, args: Args): Args {
    if (op !== "symlink") return args;
    const { target } = args as OtherArguments<"symlink">;
    return target.startsWith("/") ? { ...args, target: this.#subtree.toVolume(target) } : args;
  }

  /** A cache may share the outcome with other callers, so it is copied and never changed. */
  #inward<Name extends PathOperation>(op: Name, outcome: Outcome<Name>): Outcome<Name> {
    const subtree = this.#subtree;
    if (op === "readlink") {
      const { value: target } = outcome as Outcome<"readlink">;
      return { ...outcome, value: subtree.fromVolume(target) } as Outcome<Name>;
    }
    if (op !== "read") return outcome;
    const { value } = outcome as Outcome<"read">;
    if (!value.live) return outcome;
    const live = { ...value.live, path: subtree.fromVolume(value.live.path) };
    return { ...outcome, value: { ...value, live } } as Outcome<Name>;
  }
}

function isRoot(path: string): boolean {
  return path !== "" && path.split("/").every((name) => name === "" || name === ".");
}
