/**
 * The table of planners, one for each mutation that can span shards. A shard that owns all that a
 * plan touches applies it at once (`shard/commit/local-commit.ts`). Otherwise a coordinator runs
 * the same planner on locked paths, and commits the plan in two phases (`coordinator/attempt.ts`).
 */

import { childSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { EPHEMERAL_XATTR } from "../../protocol/model/ephemeral.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { requireRoot } from "../../protocol/model/scope.ts";
import type {
  Arguments,
  Operation,
  OperationName,
  OperationsWith,
  Result,
} from "../../protocol/wire/operations.ts";
import { EarlyReply } from "../rpc/early-reply.ts";
import type { Plan, ResolvedForPlan } from "./changes.ts";
import { planRenew, planReserve } from "./dav-locks.ts";
import { planTimeToLive } from "./ephemeral.ts";
import { planAttach } from "./mounts.ts";
import {
  missingLevels,
  planMkdir,
  planMkdirs,
  planRemove,
  planRename,
  planRmdir,
} from "./namespace.ts";
import type { Claims, Planner, PlannerInput } from "./planner.ts";
import { TransactionPlanner } from "./transaction-planner.ts";

export type PlannedOperation = OperationsWith<{ mutates: true; spans: true }>;

type NeedsResult = {
  [Name in PlannedOperation]: null extends Result<Name> ? never : Name;
}[PlannedOperation];

/** A plan's usual result. This fails to compile if the row of a planned operation forbids it. */
export const PLAN_RESULT: [NeedsResult] extends [never] ? null : NeedsResult = null;

const PLANNERS: {
  [Name in PlannedOperation]: (args: Arguments<Name>, input: PlannerInput) => Planner;
} = {
  mkdir: ({ at, mode }) => ({
    ...onPath(at, (path, { newInos }) => planMkdir(path, mode, nth(newInos, 0))),
    newInos: 1,
    lastSlot: slotOfLastName(at),
  }),

  mkdirs({ at, mode }) {
    const wanted = parsePath(at);
    return {
      rounds: [{ paths: [{ at, isFurthest: true }] }],
      newInos: Math.min(wanted.keys.length, LIMITS.directoriesAtOnce),
      plan: ({ paths, newInos }) => planMkdirs(nth(paths, 0), wanted, mode, newInos),
      result: ({ paths }) => missingLevels(nth(paths, 0), wanted) || null,
      lastSlot: slotOfLastName(at),
      likelyResult: 1,
    };
  },

  rmdir: ({ at }) => ({ ...onPath(at, planRmdir), lastSlot: slotOfLastName(at) }),

  remove: ({ at }) => onPath(at, planRemove),

  rename: (args) => ({
    rounds: [
      { paths: [{ at: args.at, wantsCargo: true }] },
      { paths: [{ at: args.to, slot: args.toSlot ?? ROOT_SLOT }], explain: blameDestination },
    ],
    plan: ({ paths }) => [planRename(nth(paths, 0), nth(paths, 1), args)],
    lastSlot: (slot) => slot,
  }),

  commit: (args, input) => new TransactionPlanner(args, input),

  reserve: (args) => onPath(args.at, (path, { now }) => planReserve(path, args, now)),

  renew: (args) => onPath(args.at, (path, { now }) => planRenew(path, args, now)),

  attach(args, { scope }) {
    requireRoot(scope);
    // A mount point redirects every path at or below it, so it is detached without resolving one.
    const planner = args.isAttached
      ? onPath(args.at, (path) => planAttach(args, path))
      : { rounds: [], plan: () => [planAttach(args)] };
    return { ...planner, isEverywhere: true };
  },

  setxattr: (args, { data }) => onTimeToLive({ op: "setxattr", args }, data),

  removexattr: (args, { data }) => onTimeToLive({ op: "removexattr", args }, data),
};

export const PLANNED_OPERATIONS = Object.keys(PLANNERS) as PlannedOperation[];

export function hasPlanner(op: string): boolean {
  return Object.hasOwn(PLANNERS, op);
}

export function plannerFor(operation: Operation, input: PlannerInput): Planner {
  if (!hasPlanner(operation.op)) throw notPlanned(operation.op);
  return plannerOf(operation as Operation<PlannedOperation>, input);
}

function plannerOf<Name extends PlannedOperation>(
  { op, args }: Operation<Name>,
  input: PlannerInput,
) {
  return PLANNERS[op](args, input);
}

/** A planner that needs only the path that its call was routed by. */
function onPath(at: string, plan: (path: ResolvedForPlan, claims: Claims) => Plan): Planner {
  return { rounds: [{ paths: [{ at }] }], plan: (claims) => [plan(nth(claims.paths, 0), claims)] };
}

/** The slot that a directory at this path has, unless it was moved there. */
function slotOfLastName(at: string): (parentSlot: number) => number {
  return (parentSlot) => childSlot(parentSlot, parsePath(at).keys.at(-1) ?? "");
}

/** A directory's time to live is the only xattr that concerns more than one shard. */
function onTimeToLive(operation: Operation<"setxattr" | "removexattr">, data: Bytes): Planner {
  const { at, name } = operation.args;
  if (name !== EPHEMERAL_XATTR) throw notPlanned(operation.op);
  if (typeof at === "number") throw new FsError("EINVAL", "a directory is marked by its name");
  return { ...onPath(at, (path) => planTimeToLive(path, operation, data)), isEverywhere: true };
}

/** Tells the router that the symlink which it has to follow is in `to`, and not in `at`. */
function blameDestination(thrown: unknown): unknown {
  if (!(thrown instanceof EarlyReply) || thrown.reply.kind !== "symlink") return thrown;
  return new EarlyReply({ ...thrown.reply, argument: "to" });
}

function nth<Item>(claimed: readonly Item[], position: number): Item {
  const item = claimed[position];
  invariant(item !== undefined, "a planner gets all that it has claimed");
  return item;
}

function notPlanned(op: OperationName): FsError {
  return new FsError("EINVAL", `${op} is for a shard, not for a coordinator`);
}
