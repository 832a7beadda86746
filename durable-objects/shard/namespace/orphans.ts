import type { Runtime } from "../../../protocol/model/runtime.ts";
import type { AlarmTask } from "../../platform/alarm-tasks.ts";
import type { Database } from "../../platform/database.ts";
import type { Entries } from "../rows/entries.ts";
import { DETACHED, type Skeleton } from "../rows/skeleton.ts";
import type { Files } from "./files.ts";

/** About how many rows one alarm deletes. Calls are served between alarms. */
const ROWS_PER_ALARM = 2000;

interface Deps {
  db: Database;
  runtime: Runtime;
  skeleton: Pick<Skeleton, "children" | "hasChildren" | "detach" | "delete">;
  entries: Pick<Entries, "page">;
  files: Pick<Files, "reclaim">;
}

/**
 * Reclaims what recursive removes have detached, from the top down, a batch at a time. No path
 * leads to these rows any more, so it needs no lock and tells nobody.
 */
export class Orphans implements AlarmTask {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  sweep(): void {
    const { db, skeleton, entries, files } = this.#deps;
    db.transact(() => {
      for (let budget = ROWS_PER_ALARM; budget > 0; budget--) {
        const [orphan] = skeleton.children(DETACHED, 1);
        if (!orphan) return;
        for (const child of skeleton.children(orphan.ino, budget)) {
          skeleton.detach(child);
          budget--;
        }
        for (const entry of entries.page(orphan.ino, "", budget)) {
          files.reclaim(entry);
          budget -= 1 + entry.extents;
          if (budget <= 0) return;
        }
        if (budget > 0) skeleton.delete(orphan);
      }
    });
  }

  nextDue(): number | undefined {
    const { skeleton, runtime } = this.#deps;
    return skeleton.hasChildren(DETACHED) ? runtime.now() : undefined;
  }
}
