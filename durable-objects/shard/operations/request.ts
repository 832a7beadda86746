import type { Bytes } from "../../../protocol/bytes.ts";
import type { Arguments, OperationName } from "../../../protocol/operations.ts";
import type { Result } from "../../../protocol/results.ts";
import { checkMatch } from "../../../protocol/rules.ts";
import type { Caller } from "../../common/frames.ts";
import { type Attributes, etagOf } from "../inode.ts";
import type { Resolver } from "../resolver.ts";
import type { Store } from "../store.ts";

/** One call, as its handler sees it. */
export interface Request {
  readonly store: Store;
  readonly caller: Caller;
  readonly resolve: Resolver;
  /** The bytes that came with the call. A view of its frame: copy what is kept in memory. */
  readonly data: Bytes;
  /** The reservations that the caller holds. */
  readonly tokens: readonly string[];
  /** The bytes to send with the result. */
  replyData?: Bytes;
}

/** Runs in one turn, and a mutation in one transaction. It returns its result, or throws. */
export type Handler<Name extends OperationName> = (
  request: Request,
  args: Arguments<Name>,
) => Result<Name>;

export function requireMatch(inode: Attributes | undefined, ifMatch: string | undefined): void {
  if (ifMatch !== undefined) checkMatch(inode && etagOf(inode), ifMatch);
}
