import type { Entry } from "../server/volume.ts";

export interface Order {
  by: "name" | "size" | "mtime";
  isReversed: boolean;
}

/** Worked out once an entry. A collator would take ten times as long on a big folder. */
const sortKeys = new WeakMap<Entry, string>();

/** Folders come first. Case does not count, and `2` comes before `10`. */
export function arrange(entries: readonly Entry[], order: Order, filter: string): Entry[] {
  const wanted = fold(filter);
  const sign = order.isReversed ? -1 : 1;
  return entries
    .filter(({ name }) => wanted === "" || fold(name).includes(wanted))
    .map((entry) => ({
      entry,
      group: Number(entry.kind !== "directory"),
      figure: order.by === "name" ? 0 : (entry[order.by] ?? 0),
      key: sortKeyOf(entry),
    }))
    .sort(
      (a, b) =>
        a.group - b.group ||
        sign * (a.figure - b.figure || (a.key < b.key ? -1 : Number(a.key > b.key))),
    )
    .map(({ entry }) => entry);
}

function sortKeyOf(entry: Entry): string {
  const key =
    sortKeys.get(entry) ?? fold(entry.name).replace(/\d+/g, (run) => run.padStart(20, "0"));
  sortKeys.set(entry, key);
  return key;
}

function fold(text: string): string {
  return text.normalize().toLowerCase();
}
