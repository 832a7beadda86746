/**
 * What a handler is. Each operation has one, and `wiring/handlers.ts` gathers them into one table.
 */

import type { Bytes } from "../../protocol/model/bytes.ts";
import type { Arguments, OperationName, Result } from "../../protocol/wire/operations.ts";
import type { Caller } from "../rpc/frames.ts";
import type { Resolver } from "./namespace/resolver.ts";

/** One call, as its handler sees it. */
export interface CallContext {
  readonly caller: Caller;
  readonly resolve: Resolver;
  /**
   * The bytes that came with the call. They are a view of its frame, so copy what is to be kept.
   */
  readonly data: Bytes;
  /** The tokens of the DAV locks that the caller holds. */
  readonly tokens: readonly string[];
  /** The bytes to send with the result. */
  replyData?: Bytes;
}

/**
 * A handler never awaits. It returns its result or throws, and a mutation's runs in one SQLite
 * transaction. If it throws `Blocked`, it runs again from its start when the obstacle has gone.
 */
export type Handler<Name extends OperationName> = (
  call: CallContext,
  args: Arguments<Name>,
) => Result<Name>;

export type Handlers<Names extends OperationName = OperationName> = {
  [Name in Names]: Handler<Name>;
};
