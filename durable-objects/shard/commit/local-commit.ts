import type { Plan } from "../../plans/namespace.ts";
import { EarlyReply } from "../../rpc/early-reply.ts";
import type { CallContext } from "../request.ts";
import { apply, stage } from "./change-kinds.ts";

export const SPANS = new EarlyReply({ kind: "spans" });

/** Applies a plan that concerns this shard alone. Any other is for a coordinator. */
export function carryOut(
  { store, resolve, tokens }: CallContext,
  plan: Plan,
  holder?: string,
): null {
  const { slots, paths, edited = [], changes } = plan;
  const isOwn = slots === "all" ? store.range.depth === 0 : slots.every((slot) => store.owns(slot));
  if (!isOwn) throw SPANS;
  resolve.await(paths, "subtree");
  for (const keys of [...paths, ...edited]) store.writeLocks.requireFree(keys, holder);
  stage(store, plan, { tokens, cargo: [] });
  for (const change of changes) apply(store, change);
  return null;
}
