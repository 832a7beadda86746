import { NO_BYTES } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Arguments, OperationName, PathOperation } from "../../protocol/wire/operations.ts";
import type { Answer } from "../../protocol/wire/replies.ts";
import {
  type CallOptions,
  isInode,
  type OtherArguments,
  type Outcome,
  outcomeOf,
  type PendingOperation,
  Router,
  type RouterSetup,
  type Target,
} from "../routing/router.ts";
import type { Attempt } from "./attempt.ts";
import { HANDLERS, type Handler, type Request, writable } from "./operations.ts";
import { SymlinkMet } from "./overlay.ts";

/** Stands where the shards would, so that all of `FileSystem` works on a transaction's own tree. */
export class TransactionRouter extends Router {
  readonly #attempt: Attempt;

  constructor(setup: RouterSetup, attempt: Attempt) {
    super(setup);
    this.#attempt = attempt;
  }

  /** There is nowhere else to look for an inode. */
  override async call<Name extends PathOperation>(
    op: Name,
    at: Target,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    if (!isInode(at)) return super.call(op, at, args, options);
    return outcomeOf(op, await this.#answer(op, { ...args, at: at.ino }, options?.data));
  }

  protected override hop(
    operation: PendingOperation<OperationName>,
    _: unknown,
    __: number,
    names: object,
  ) {
    operation.retries.signal?.throwIfAborted();
    return this.#answer(operation.op, { ...operation.args, ...names }, operation.data);
  }

  async #answer(op: OperationName, args: object, data = NO_BYTES): Promise<Answer> {
    const { overlay, changes, uploads } = this.#attempt;
    const request: Request = { overlay, changes, uploads, data };
    try {
      const value = await this.#handle(op, request, args);
      return { reply: { kind: "ok", value }, data: request.replyData };
    } catch (thrown) {
      if (thrown instanceof SymlinkMet) return { reply: { kind: "symlink", ...thrown } };
      throw thrown;
    }
  }

  async #handle(op: OperationName, request: Request, args: object): Promise<unknown> {
    const attempt = this.#attempt;
    const { live, purpose } = Object(args);
    if (live || purpose) throw refusedInTransaction();
    if (op === "beginUpload") {
      const resolved = await attempt.whenKnown(() =>
        writable(request, args as Arguments<typeof op>),
      );
      return attempt.beginUpload(resolved.directory.slot);
    }
    // The attempt gives up every upload that it does not commit.
    if (op === "abortUpload") return null;
    const handler = HANDLERS[op] as Handler<OperationName> | undefined;
    if (!handler) throw refusedInTransaction();
    return attempt.whenKnown(() => handler(request, args as Arguments<OperationName>));
  }
}

export function refusedInTransaction(): FsError {
  return new FsError("ENOTSUP", "this call cannot be part of a transaction");
}
