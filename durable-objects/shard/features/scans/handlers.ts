/** The handler that lists all of a shard's directories below one, a page at a time. */
import { requireWithin } from "../../../../protocol/model/scope.ts";
import type { Handler } from "../../handler.ts";
import { TurnBudget } from "./budget.ts";
import { Scan, type ScanDeps } from "./scan.ts";

export function scanHandler(deps: ScanDeps): Handler<"scan"> {
  const { slots, skeleton } = deps;
  const turn = new TurnBudget();
  return ({ caller, resolve }, args) => {
    const shard = { range: slots.range, baseDepth: slots.baseDepth };
    const top = skeleton.get(args.top);
    const keys = top && skeleton.chainTo(top)?.map(({ key }) => key);
    // The skeleton has the ancestors of all that this shard owns, so it owns nothing below the top.
    if (!top || !keys) return { ...shard, listings: [] };
    requireWithin(caller.scope, keys);
    resolve.waitFor([keys], "subtree");
    const scan = new Scan(deps, args, turn.beginPage());
    const next = scan.run(top, keys);
    return { ...shard, listings: scan.listings, next };
  };
}
