/**
 * A coherent router that can fetch an answer before it is asked for. A prefetch only fills the
 * cache. Its reply may be older than a call that waits for it, so that call looks in the cache again.
 */
import { isMountSlot } from "../../protocol/format/slots.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { cacheVariantOf } from "../../protocol/wire/leases.ts";
import type { OperationName, PathOperation } from "../../protocol/wire/operations.ts";
import type { Answer } from "../../protocol/wire/replies.ts";
import type { ListedEntry } from "../../protocol/wire/results.ts";
import type { OutgoingCall } from "../routing/dispatcher.ts";
import type {
  CallOptions,
  OtherArguments,
  Outcome,
  PathOrInode,
  PendingOperation,
} from "../routing/router.ts";
import { cacheKey, LIST, LSTAT, STAT } from "./answers.ts";
import { CoherentRouter } from "./coherent.ts";

/** What can be prefetched: a path's attributes, its listing, or all of its bytes. */
export type Question = "stat" | "list" | "read";

const ARGUMENTS = { stat: { follow: false }, list: {}, read: {} };
const VARIANTS = { stat: LSTAT, list: LIST, read: cacheVariantOf("read", {}) as string };
const MAX_UNKEPT = 4096;

export class PrefetchingRouter extends CoherentRouter {
  /** The prefetches under way, by cache key. They never reject. */
  readonly #inFlight = new Map<string, Promise<void>>();
  /** The files whose size is being fetched, to see if their bytes can be held. */
  readonly #sizing = new Set<string>();
  /** The prefetches that came without a lease, which are not worth another try. */
  readonly #unkept = new Set<string>();
  /** Whether the last answer came with a lease. None does while the client falls back to fetch. */
  #isLeasing = true;

  override call<Name extends PathOperation>(
    op: Name,
    at: PathOrInode,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    const variant = cacheVariantOf(op, args);
    const prefetch =
      variant !== undefined &&
      typeof at === "string" &&
      this.#inFlight.get(cacheKey(variant === STAT ? LSTAT : variant, at));
    const call = () => super.call(op, at, args, options);
    return prefetch ? prefetch.then(call) : call();
  }

  holds(question: Question, at: string): boolean {
    return this.answers.get(VARIANTS[question], at) !== undefined;
  }

  /** Whether the answer is held, or on its way. */
  expects(question: Question, at: string): boolean {
    if (question === "read" && this.#sizing.has(at)) return true;
    return this.#inFlight.has(cacheKey(VARIANTS[question], at)) || this.holds(question, at);
  }

  /** The entries of a directory, if all of them are held. */
  listing(at: string): readonly ListedEntry[] | undefined {
    const page = this.#value("list", at);
    return page && !page.more ? page.entries : undefined;
  }

  /** It never rejects: whoever really needs the answer will meet the same error. */
  async prefetch(question: Question, at: string): Promise<void> {
    if (question === "read" && !(await this.#isSmallFile(at))) return;
    const key = cacheKey(VARIANTS[question], at);
    if (!(this.#inFlight.has(key) || this.#unkept.has(key) || this.holds(question, at))) {
      this.#inFlight.set(key, this.#fill(question, at, key));
    }
    await this.#inFlight.get(key);
  }

  /** Lets every prefetch be tried again. */
  reset(): void {
    this.#unkept.clear();
  }

  /**
   * Commands list a directory as soon as they have seen that it is one. So if its `stat` needs a
   * second hop, the listing is asked for in the same frame.
   */
  protected override async hop(
    operation: PendingOperation<OperationName>,
    role: OutgoingCall["role"],
    slot: number,
    names: { at?: unknown },
  ): Promise<Answer> {
    const answer = await super.hop(operation, role, slot, names);
    const { reply } = answer;
    const { at } = names;
    if (!operation.lease || typeof at !== "string") return answer;
    if (reply.kind === "ok" || reply.kind === "error") this.#isLeasing = !!reply.lease;
    const isDirectory =
      reply.kind === "elsewhere" &&
      reply.depth === parsePath(at).keys.length &&
      !isMountSlot(reply.slot);
    if (operation.op === "stat" && isDirectory && this.#isLeasing) void this.prefetch("list", at);
    return answer;
  }

  async #fill(question: Question, at: string, key: string): Promise<void> {
    const call = async () => super.call(question, at, ARGUMENTS[question], { retryMs: 0 });
    await call().catch(() => {});
    this.#inFlight.delete(key);
    if (this.#unkept.size >= MAX_UNKEPT) this.reset();
    if (!this.holds(question, at)) this.#unkept.add(key);
  }

  /** No lease covers the bytes of a larger file. */
  async #isSmallFile(at: string): Promise<boolean> {
    this.#sizing.add(at);
    await this.prefetch("stat", at);
    this.#sizing.delete(at);
    const stat = this.#value("stat", at);
    return stat?.kind === "file" && stat.size <= LIMITS.inlineFileBytes;
  }

  #value<Name extends Question>(question: Name, at: string) {
    const kept = this.answers.get(VARIANTS[question], at);
    return kept && "value" in kept ? (kept as Outcome<Name>).value : undefined;
  }
}
