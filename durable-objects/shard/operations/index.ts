import type { Operation, OperationName } from "../../../protocol/operations.ts";
import * as attributes from "./attributes.ts";
import * as listing from "./listing.ts";
import * as mounting from "./mounting.ts";
import * as names from "./names.ts";
import * as pipelines from "./pipelines.ts";
import * as reads from "./reads.ts";
import type { Handler, Request } from "./request.ts";
import * as reserving from "./reserving.ts";
import * as transacting from "./transacting.ts";
import * as writes from "./writes.ts";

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
  request: Request,
  call: Operation<Name>,
): unknown {
  return HANDLERS[call.op](request, call.args);
}
