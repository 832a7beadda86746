/** A call: an operation, with the envelope that takes it to its object. All of it is on the wire. */
import * as v from "valibot";
import { FsError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import type { Confinement } from "../model/scope.ts";
import { access, count, lockToken, slot, time, validateJson } from "./fields.ts";
import { isMutation, OPERATIONS, type Operation, type OperationName } from "./operations.ts";
import { UnknownOperation } from "./signals.ts";

/**
 * What makes a mutation happen exactly once. A lane carries one mutation at a time, numbered by
 * `seq`, so an object needs to remember only the last answer that it gave on each lane.
 */
const ticket = v.object({
  lane: v.pipe(v.string(), v.regex(/^[\w.-]{16,64}$/, "expected 16 to 64 letters and digits")),
  seq: count,
  /** When it was first sent. This bounds how late a resend may be, and orders waits for locks. */
  issuedAt: time,
});
export type Ticket = v.InferOutput<typeof ticket>;

export type Call<Name extends OperationName = OperationName> = Operation<Name> & {
  /** The slot whose owner is being asked. */
  slot: number;
  ticket?: Ticket | undefined;
  /** The tokens of the DAV locks that the caller holds. */
  tokens?: readonly string[] | undefined;
  /** Asks for a cache lease with a read. */
  lease?: boolean | undefined;
  /** Says that the caller of a `read` wants only the bytes, if the reply holds them all. */
  bare?: boolean | undefined;
  /** The call may reach no further than this, whatever its credentials allow. */
  within?: Confinement | undefined;
};

/**
 * A confined call has this before its operation's name. A server that would ignore `within` then
 * refuses the call as unknown, and does not run it unconfined.
 */
const CONFINED = "within:";

const confinement = v.object({
  prefix: v.pipe(v.array(v.string()), v.maxLength(LIMITS.pathBytes / 2)),
  access,
});

const envelope = v.object({
  op: v.string(),
  args: v.unknown(),
  slot,
  ticket: v.optional(ticket),
  lease: v.optional(v.boolean()),
  bare: v.optional(v.boolean()),
  within: v.optional(confinement),
  tokens: v.optional(v.pipe(v.array(lockToken), v.maxLength(LIMITS.tokensPerCall))),
});

/** A call as it goes into a frame. */
export function bodyOf(call: Call): unknown {
  return call.within ? { ...call, op: CONFINED + call.op } : call;
}

export function parseCall(body: unknown): Call {
  const call = validateJson(envelope, body);
  if (call.within && call.op.startsWith(CONFINED)) call.op = call.op.slice(CONFINED.length);
  if (!Object.hasOwn(OPERATIONS, call.op)) {
    throw new UnknownOperation(`unknown operation ${JSON.stringify(call.op.slice(0, 40))}`);
  }
  const name = call.op as OperationName;
  if (isMutation(name) !== (call.ticket !== undefined)) {
    throw new FsError("EINVAL", "a mutation needs a ticket, and a read takes none");
  }
  call.args = validateJson(OPERATIONS[name].args, call.args);
  return call as Call;
}
