import { countOf } from "../../../../client-sdk/format.ts";

export { countOf, formatBytes, formatNumber } from "../../../../client-sdk/format.ts";

const times = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** `utimes` can store a time that no `Date` holds. */
export function formatTime(time: number | string): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? "" : times.format(date);
}

/** Isolated, so that a name which changes the direction of text cannot garble its sentence. */
export function quote(name: string): string {
  return `“\u2068${name}\u2069”`;
}

export function describeItems(items: readonly { name: string }[]): string {
  const [first] = items;
  return first && items.length === 1 ? quote(first.name) : countOf(items.length, "item");
}

export function capitalise(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}
