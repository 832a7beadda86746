import { useLayoutEffect, useMemo, useState } from "preact/hooks";
import type { Entry } from "../server/volume.ts";

export type Selection = ReturnType<typeof useSelection>;

/** Kept by name, so that it survives sorting and refreshing. What is not on show is not chosen. */
export function useSelection(entries: readonly Entry[]) {
  const [names, setNames] = useState<ReadonlySet<string>>(new Set());
  useLayoutEffect(() => {
    const stillShown = (old: ReadonlySet<string>) =>
      new Set(namesOf(entries).filter((name) => old.has(name)));
    setNames((old) => (old.size > 0 ? stillShown(old) : old));
  }, [entries]);
  const [cursorName, setCursorName] = useState<string>();
  const chosen = useMemo(() => entries.filter(({ name }) => names.has(name)), [entries, names]);
  const cursor = useMemo(
    () =>
      Math.max(
        0,
        entries.findIndex(({ name }) => name === cursorName),
      ),
    [entries, cursorName],
  );
  const moveTo = (index: number) => setCursorName(entries[index]?.name);

  return {
    chosen,
    /** The row that the keyboard is on. */
    cursor,
    moveTo,
    has: ({ name }: Entry) => names.has(name),
    setAll: (isChosen: boolean) => setNames(new Set(isChosen ? namesOf(entries) : [])),

    toggle(index: number) {
      const next = new Set(names);
      const name = entries[index]?.name;
      if (name !== undefined && !next.delete(name)) next.add(name);
      setNames(next);
      moveTo(index);
    },

    extendTo(index: number) {
      const range = entries.slice(Math.min(cursor, index), Math.max(cursor, index) + 1);
      setNames(new Set([...names, ...namesOf(range)]));
      moveTo(index);
    },
  };
}

function namesOf(entries: readonly Entry[]): string[] {
  return entries.map(({ name }) => name);
}
