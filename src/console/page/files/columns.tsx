import type { Order } from "./order.ts";
import type { Selection } from "./use-selection.ts";

const COLUMNS = [
  ["name", "Name"],
  ["size", "Size"],
  ["mtime", "Modified"],
] as const;

interface Props {
  count: number;
  selection: Selection;
  order: Order;
  onOrder(order: Order): void;
}

export function Columns({ count, selection, order, onOrder }: Props) {
  return (
    <div class="row columns">
      <input
        type="checkbox"
        aria-label="Select all"
        checked={count > 0 && selection.chosen.length === count}
        onChange={({ currentTarget }) => selection.setAll(currentTarget.checked)}
      />
      {COLUMNS.map(([by, label]) => (
        <button
          key={by}
          type="button"
          class={by}
          aria-label={`Sort by ${label.toLowerCase()}`}
          onClick={() => onOrder({ by, isReversed: by === order.by && !order.isReversed })}
        >
          {label}
          {by === order.by && (order.isReversed ? " ↓" : " ↑")}
        </button>
      ))}
    </div>
  );
}
