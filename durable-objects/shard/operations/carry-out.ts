import { Detour } from "../../common/detour.ts";
import type { Plan } from "../../common/plans.ts";
import { apply, stage } from "../changes.ts";
import type { Request } from "./request.ts";

export const SPANS = new Detour({ kind: "spans" });

/** Applies a plan that concerns this shard alone. Any other is for a coordinator. */
export function carryOut({ store, resolve, tokens }: Request, plan: Plan, holder?: string): null {
  const { slots, paths, edited = [], changes } = plan;
  const isOwn = slots === "all" ? store.range.depth === 0 : slots.every((slot) => store.owns(slot));
  if (!isOwn) throw SPANS;
  resolve.await(paths, "subtree");
  for (const keys of [...paths, ...edited]) store.writeLocks.requireFree(keys, holder);
  stage(store, plan, { tokens, cargo: [] });
  for (const change of changes) apply(store, change);
  return null;
}
