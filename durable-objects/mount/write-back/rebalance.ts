import { MINUTE } from "../../../protocol/model/limits.ts";
import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { Database } from "../../platform/database.ts";
import type { Explorer } from "../discovery/explorer.ts";
import type { Job } from "../jobs/job.ts";
import type { MountConfig } from "../state/config.ts";
import type { Conflicts } from "../state/conflicts.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Inventory } from "../state/inventory.ts";
import { join } from "../state/paths.ts";
import type { MountTree } from "../state/tree.ts";

const RETRY_MS = MINUTE;

interface Deps {
  db: Pick<Database, "transact">;
  runtime: Runtime;
  config: MountConfig;
  tree: Pick<MountTree, "pagesOf">;
  inventory: Pick<Inventory, "at" | "copiesAt">;
  dirty: Pick<DirtyPaths, "find" | "markIfMisplaced">;
  conflicts: Pick<Conflicts, "report">;
  explorer: Pick<Explorer, "list">;
}

/**
 * Goes through every file, and marks dirty those that are in a draining source or lack a copy.
 * Their write-backs then move or copy them.
 */
export async function* rebalance(deps: Deps): Job {
  const { walkDue } = deps.config.state;
  const { conflicts, runtime } = deps;
  try {
    yield* visit(deps, "");
    // If another rebalance was asked for meanwhile, that one stays due.
    if (deps.config.state.walkDue === walkDue) deps.config.update({ walkDue: undefined });
  } catch (error) {
    conflicts.report("", `not all files could be checked yet: ${Object(error).detail ?? error}`);
    deps.config.update({ walkDue: runtime.now() + RETRY_MS });
  }
}

async function* visit(deps: Deps, path: string): Job {
  const { explorer, tree, dirty, db } = deps;
  yield* explorer.list(path);
  yield;
  for (const page of tree.pagesOf(path)) {
    db.transact(() => {
      for (const { key } of page) {
        dirty.markIfMisplaced(join(path, key));
        reportHidden(deps, join(path, key));
      }
    });
    for (const { key, kind } of page) if (kind === "directory") yield* visit(deps, join(path, key));
    yield;
  }
}

/** Reports each object that cannot leave a draining source, because the tree does not show it. */
function reportHidden(
  { inventory, config: { state }, dirty, conflicts }: Deps,
  path: string,
): void {
  if (state.draining.length === 0 || dirty.find(path)) return;
  const [shown] = inventory.copiesAt(path);
  for (const { source, blob } of inventory.at(path).files) {
    if (blob === shown?.blob || !state.draining.includes(source)) continue;
    conflicts.report(path, `it stays in "${source}", since something else of its name hides it`);
  }
}
