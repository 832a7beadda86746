/**
 * A router that answers from a transaction's overlay in place of the shards, so that all of
 * `FileSystem` works inside a transaction. The `inTransaction` column of an operation's row decides
 * whether it runs or is refused.
 */
import { NO_BYTES } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { OperationRow } from "../../protocol/wire/operation-row.ts";
import {
  type Arguments,
  OPERATIONS,
  type OperationName,
  type OperationsWith,
  type PathOperation,
} from "../../protocol/wire/operations.ts";
import type { Answer } from "../../protocol/wire/replies.ts";
import {
  type CallOptions,
  isInode,
  type OtherArguments,
  type Outcome,
  outcomeOf,
  type PathOrInode,
  type PendingOperation,
  type RouterSetup,
  ShardRouter,
} from "../routing/router.ts";
import type { Attempt } from "./attempt.ts";
import { OVERLAY_HANDLERS, type OverlayOperation, type Request } from "./operations.ts";
import { SymlinkMet } from "./overlay.ts";
import { UPLOAD_HANDLERS, type UploadOperation } from "./uploads.ts";

export class TransactionRouter extends ShardRouter {
  readonly #attempt: Attempt;

  constructor(setup: RouterSetup, attempt: Attempt) {
    super(setup);
    this.#attempt = attempt;
  }

  /** An inode that is not in the overlay is stale, so this skips the search of other shards. */
  override async call<Name extends PathOperation>(
    op: Name,
    at: PathOrInode,
    args: OtherArguments<Name>,
    options?: CallOptions,
  ): Promise<Outcome<Name>> {
    if (!isInode(at)) return super.call(op, at, args, options);
    return outcomeOf(op, await this.#answer(op, { ...args, at: at.ino }, options?.data));
  }

  override shardMap(): undefined {
    return undefined;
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
    // A transaction can neither write a live file, nor follow or locate one.
    const { live, purpose } = Object(args);
    if (live || purpose) throw refusedInTransaction();
    if (runsAs("overlay", op)) return this.#inOverlay(op, request, args);
    if (runsAs("upload", op)) return this.#asUpload(op, request, args);
    OPERATIONS[op].inTransaction satisfies "refused";
    throw refusedInTransaction();
  }

  #inOverlay<Name extends OverlayOperation>(op: Name, request: Request, args: object) {
    return this.#attempt.whenKnown(() => OVERLAY_HANDLERS[op](request, args as Arguments<Name>));
  }

  #asUpload<Name extends UploadOperation>(op: Name, request: Request, args: object) {
    return UPLOAD_HANDLERS[op](this.#attempt, request, args as Arguments<Name>);
  }
}

function runsAs<Way extends OperationRow["inTransaction"]>(
  way: Way,
  op: OperationName,
): op is OperationsWith<{ inTransaction: Way }> {
  return OPERATIONS[op].inTransaction === way;
}

export function refusedInTransaction(): FsError {
  return new FsError("ENOTSUP", "this call cannot be part of a transaction");
}
