import type { Operation, OperationName } from "../../../protocol/wire/operations.ts";
import * as reserving from "../features/dav-locks/handlers.ts";
import * as transacting from "../features/transactions/handlers.ts";
import * as pipelines from "../features/watches/handlers.ts";
import * as attributes from "../handlers/attributes.ts";
import * as listing from "../handlers/listing.ts";
import * as names from "../handlers/names.ts";
import * as reads from "../handlers/reads.ts";
import * as writes from "../handlers/writes.ts";
import type { CallContext, Handler } from "../request.ts";
import * as mounting from "./mounting.ts";

const HANDLERS: { [Name in OperationName]: Handler<Name> } = {
  ...reads,
  ...listing,
  ...reserving,
  ...writes,
  ...names,
  ...attributes,
  ...transacting,
  ...pipelines,
  ...mounting,
};

export function handle<Name extends OperationName>(
  request: CallContext,
  call: Operation<Name>,
): unknown {
  return HANDLERS[call.op](request, call.args);
}
