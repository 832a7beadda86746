import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Entry } from "../server/volume.ts";
import { formatBytes, formatTime } from "../ui/format.ts";
import { Icon } from "../ui/icon.tsx";
import { iconOf } from "./kinds.ts";
import type { Selection } from "./use-selection.ts";

const ROW_PX = 44;
/** Drawn beyond each edge, so that a quick scroll shows no gap. */
const SPARE_ROWS = 12;

interface Props {
  entries: readonly Entry[];
  /** Differs for another order or filter. */
  view: string;
  selection: Selection;
  onOpen(entry: Entry): void;
  /** By `KeyboardEvent.key`. */
  shortcuts: Record<string, () => unknown>;
}

/** Only the rows in view exist, so a folder's size makes no difference to scrolling. */
export function FileList({ entries, view, selection, onOpen, shortcuts }: Props) {
  const box = useRef<HTMLDivElement>(null);
  const [topRow, setTopRow] = useState(0);
  useLayoutEffect(() => box.current?.focus(), []);
  const shown = useRef({ entries, view });
  useLayoutEffect(() => {
    const [before, list] = [shown.current, box.current];
    shown.current = { entries, view };
    if (!list || list.scrollTop === 0 || before.view !== view) return;
    const rows = shiftOf(before.entries.slice(topRow, topRow + SPARE_ROWS), topRow, entries);
    if (rows === 0) return;
    list.scrollTop = (topRow + rows) * ROW_PX + (list.scrollTop % ROW_PX);
    setTopRow(topRow + rows);
  }, [entries, view]);
  const rowsInView = Math.ceil(Math.max(screen.height, innerHeight) / ROW_PX);
  const first = Math.max(0, Math.min(topRow, entries.length) - SPARE_ROWS);
  const drawn = entries.slice(first, first + rowsInView + 2 * SPARE_ROWS);

  function goTo(wanted: number, isExtending: boolean) {
    const index = Math.max(0, Math.min(wanted, entries.length - 1));
    if (isExtending) selection.extendTo(index);
    else selection.moveTo(index);
    const { scrollTop = 0, clientHeight = 0 } = box.current ?? {};
    const top = Math.min(index * ROW_PX, Math.max(scrollTop, (index + 1) * ROW_PX - clientHeight));
    box.current?.scrollTo({ top });
  }

  function onKeyDown(event: KeyboardEvent) {
    const { cursor } = selection;
    const page = Math.floor((box.current?.clientHeight ?? 0) / ROW_PX);
    const move = (index: number) => () => goTo(index, event.shiftKey);
    const plain: Props["shortcuts"] = {
      ArrowDown: move(cursor + 1),
      ArrowUp: move(cursor - 1),
      PageDown: move(cursor + page),
      PageUp: move(cursor - page),
      Home: move(0),
      End: move(entries.length),
      " ": () => selection.toggle(cursor),
      Escape: () => selection.setAll(false),
      Enter: () => entries[cursor] && onOpen(entries[cursor]),
      ...shortcuts,
    };
    const modified: Props["shortcuts"] = { a: () => selection.setAll(true) };
    const act = (event.ctrlKey || event.metaKey || event.altKey ? modified : plain)[event.key];
    if (!act) return;
    event.preventDefault();
    act();
  }

  function onClick(event: MouseEvent) {
    const target = event.target instanceof Element ? event.target : undefined;
    const index = Number(target?.closest("[role=option]")?.ariaPosInSet) - 1;
    const entry = entries[index];
    if (!entry) return;
    if (event.shiftKey) return selection.extendTo(index);
    if (event.ctrlKey || event.metaKey || target?.closest(".tick")) return selection.toggle(index);
    selection.moveTo(index);
    onOpen(entry);
  }

  return (
    <div
      ref={box}
      class="rows scrolls"
      role="listbox"
      aria-label="Files"
      aria-multiselectable
      aria-activedescendant={`row-${selection.cursor}`}
      tabIndex={0}
      onScroll={({ currentTarget }) => setTopRow(Math.floor(currentTarget.scrollTop / ROW_PX))}
      onKeyDown={onKeyDown}
      onClick={onClick}
    >
      <div style={{ height: `${entries.length * ROW_PX}px`, overflowAnchor: "none" }}>
        {drawn.map((entry, offset) => (
          <Row
            key={entry.name}
            entry={entry}
            index={first + offset}
            count={entries.length}
            selection={selection}
          />
        ))}
      </div>
    </div>
  );
}

/** How far the rows from `top` have moved. One that has itself changed may have gone anywhere. */
function shiftOf(rows: readonly Entry[], top: number, entries: readonly Entry[]): number {
  for (const [offset, { name, mtime }] of rows.entries()) {
    const index = entries.findIndex((entry) => entry.name === name && entry.mtime === mtime);
    if (index >= 0) return index - top - offset;
  }
  return 0;
}

function Row(props: { entry: Entry; index: number; count: number; selection: Selection }) {
  const { entry, index, count, selection } = props;
  return (
    // biome-ignore lint/a11y/useFocusableInteractive: the list keeps the focus, and names its active row
    <div
      id={`row-${index}`}
      class={index === selection.cursor ? "row is-cursor" : "row"}
      style={{ top: `${index * ROW_PX}px`, height: `${ROW_PX}px` }}
      role="option"
      aria-selected={selection.has(entry)}
      aria-posinset={index + 1}
      aria-setsize={count}
    >
      <span class="tick">
        <Icon name="check" />
      </span>
      <span class="name" title={entry.name}>
        <Icon name={iconOf(entry)} />
        <bdi>{entry.name}</bdi>
      </span>
      <span class="size">{entry.kind === "file" && formatBytes(entry.size)}</span>
      <span class="mtime">{entry.mtime !== undefined && formatTime(entry.mtime)}</span>
    </div>
  );
}
