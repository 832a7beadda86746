/**
 * Merges one page of a source's listing into the inventory and the tree. It touches only the range
 * of keys that the page covers.
 */
import { LIMITS } from "../../../protocol/model/limits.ts";
import { compareKeys } from "../../../protocol/model/path.ts";
import type { Page } from "../sources/source.ts";
import { type Inventory, pathIn, type SourceKey } from "../state/inventory.ts";
import { isName } from "../state/paths.ts";
import type { Summaries } from "../state/summaries.ts";
import type { Reconciler } from "./reconciler.ts";

interface Deps {
  inventory: Pick<Inventory, "between" | "note" | "forget">;
  summaries: Pick<Summaries, "add">;
  reconciler: Pick<Reconciler, "reconcile" | "noteSeenAgain">;
}

/**
 * Compares the page with the same range of the inventory, so that only differences are written, and
 * gives the last key of that range. It skips the paths in `overtaken`, which have been written back
 * since the page was asked for.
 */
export function mergePage(
  { inventory, summaries, reconciler }: Deps,
  { path, source, key: prefix }: SourceKey & { path: string },
  { items, cursor, after }: Page & { after: string },
  overtaken: ReadonlySet<string>,
): string {
  const last = [after, ...items.map(({ key }) => key)].sort(compareKeys).at(-1) ?? after;
  // The range of the last page has no end, so every known key after it counts as gone.
  const end = cursor === undefined ? undefined : last;
  const named = items.filter(({ key }) => isName(key.slice(prefix.length).replace(/\/$/, "")));
  const unknown = new Map(named.map((item) => [item.key, item]));
  const gone: string[] = [];
  const change = (key: string, work: (at: string) => void) => {
    const at = pathIn(path, key);
    if (overtaken.has(at)) return;
    work(at);
    reconciler.reconcile(at);
  };
  for (let from: string | undefined = after; from !== undefined; ) {
    const rows = inventory.between(path, source, from, end, LIMITS.listPageEntries);
    for (const row of rows) {
      const item = unknown.get(row.key);
      if (!item) gone.push(row.key);
      if (!item || (item.version?.etag ?? null) !== row.etag) continue;
      unknown.delete(row.key);
      const at = pathIn(path, row.key);
      if (item.version && !overtaken.has(at)) reconciler.noteSeenAgain(at, row, item.version);
    }
    for (const key of gone.splice(0)) change(key, (at) => inventory.forget(at, { source, key }));
    from = rows[LIMITS.listPageEntries - 1]?.key;
  }
  for (const item of unknown.values()) {
    change(item.key, (at) => inventory.note(at, source, item));
    if (!item.version) summaries.add(source, pathIn(path, item.key));
  }
  return last;
}
