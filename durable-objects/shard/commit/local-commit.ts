/**
 * Runs a planner on this shard alone. If the shard owns all that the plan touches, it applies the
 * plan in the call's own transaction. Otherwise it answers `spans`, and a coordinator takes over.
 */
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Operation } from "../../../protocol/wire/operations.ts";
import { joinPlans, type ResolvedForPlan } from "../../plans/changes.ts";
import type { PathToClaim, Round } from "../../plans/planner.ts";
import {
  PLAN_RESULT,
  PLANNED_OPERATIONS,
  type PlannedOperation,
  plannerFor,
} from "../../plans/planners.ts";
import { requireUnchanged } from "../features/transactions/observation.ts";
import type { CallContext, Handlers } from "../handler.ts";
import type { Resolver } from "../namespace/resolver.ts";
import { ifAllHere, SPANS } from "../namespace/spanning.ts";
import type { OwnedSlots } from "../rows/owned-slots.ts";
import type { Totals } from "../rows/totals.ts";
import type { PlanRunner } from "./plan-runner.ts";

interface Deps {
  runtime: Runtime;
  slots: OwnedSlots;
  totals: Pick<Totals, "newIno">;
  plans: PlanRunner;
}

/** A handler for every operation that has a planner. */
export function plannedHandlers(deps: Deps): Handlers<PlannedOperation> {
  const handlerOf = (op: PlannedOperation) => (call: CallContext, args: unknown) =>
    commitLocally(deps, call, { op, args } as Operation);
  const handlers = PLANNED_OPERATIONS.map((op) => [op, handlerOf(op)]);
  return Object.fromEntries(handlers) as Handlers<PlannedOperation>;
}

function commitLocally(deps: Deps, call: CallContext, operation: Operation): number | null {
  const { runtime, slots, totals, plans } = deps;
  const { resolve, caller, data, tokens } = call;
  const planner = plannerFor(operation, { scope: caller.scope, data });
  const isOnlyShard = slots.range.depth === 0;
  if (planner.isEverywhere && !isOnlyShard) throw SPANS;

  for (const read of planner.reads ?? []) ifAllHere(() => requireUnchanged(resolve, read));
  const paths = planner.rounds.flatMap((round) => resolveRound(resolve, round));
  const newInos = Array.from({ length: planner.newInos ?? 0 }, () => totals.newIno());
  const claims = { paths, newInos, now: runtime.now() };
  const plan = joinPlans(planner.plan(claims));
  const isOwn = plan.slots === "all" ? isOnlyShard : plan.slots.every((slot) => slots.owns(slot));
  if (!isOwn) throw SPANS;

  resolve.waitFor(plan.paths, "subtree");
  plans.stage(plan, { tokens, arriving: [], holder: planner.holder });
  plans.apply(plan.changes);
  return planner.result?.(claims) ?? PLAN_RESULT;
}

function resolveRound(resolve: Resolver, { paths, explain }: Round): ResolvedForPlan[] {
  try {
    return paths.map((path) =>
      path.slot === undefined ? resolveOwn(resolve, path) : resolveOther(resolve, path),
    );
  } catch (thrown) {
    throw explain ? explain(thrown) : thrown;
  }
}

/** A coordinator finds where a path breaks off sooner than a distant client does. */
function resolveOwn(resolve: Resolver, path: PathToClaim): ResolvedForPlan {
  return path.isFurthest ? ifAllHere(() => resolve.forPlan(path)) : resolve.forPlan(path);
}

/** Resolves a path that the call was not routed by, so the router must learn nothing from it. */
function resolveOther(resolve: Resolver, path: PathToClaim): ResolvedForPlan {
  const { home } = resolve;
  try {
    return ifAllHere(() => resolve.forPlan(path));
  } finally {
    resolve.home = home;
  }
}
