/**
 * The table of the reads that can span shards. For these a coordinator only asks the shards, and
 * stores and locks nothing.
 */

import type { Scope } from "../../protocol/model/scope.ts";
import type {
  Arguments,
  Operation,
  OperationsWith,
  Result,
} from "../../protocol/wire/operations.ts";
import type { Shards } from "./shards.ts";
import { validateReads } from "./validation.ts";

type SpanningRead = OperationsWith<{ mutates: false; spans: true }>;

const READS: {
  [Name in SpanningRead]: (
    shards: Shards,
    scope: Scope,
    args: Arguments<Name>,
  ) => Promise<Result<Name>>;
} = {
  verify: (shards, scope, { reads }) => validateReads(shards, { scope, reads }),
};

/** Answers a read that spans shards. It gives nothing for a read that one shard should answer. */
export function readAcrossShards(shards: Shards, scope: Scope, operation: Operation) {
  if (!Object.hasOwn(READS, operation.op)) return undefined;
  return read(shards, scope, operation as Operation<SpanningRead>);
}

function read<Name extends SpanningRead>(
  shards: Shards,
  scope: Scope,
  { op, args }: Operation<Name>,
): Promise<unknown> {
  return READS[op](shards, scope, args);
}
