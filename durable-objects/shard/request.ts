import { type Attributes, etagOf } from "../../protocol/format/inode.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { checkMatch } from "../../protocol/model/rules.ts";
import type { Arguments, OperationName, Result } from "../../protocol/wire/operations.ts";
import type { Caller } from "../rpc/frames.ts";
import type { Resolver } from "./namespace/resolver.ts";
import type { Store } from "./wiring.ts";

/** One call, as its handler sees it. */
export interface CallContext {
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
  request: CallContext,
  args: Arguments<Name>,
) => Result<Name>;

export function requireMatch(inode: Attributes | undefined, ifMatch: string | undefined): void {
  if (ifMatch !== undefined) checkMatch(inode && etagOf(inode), ifMatch);
}
