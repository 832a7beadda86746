import type { Row } from "./types.ts";

/** Gives a function that prints the rows of one Markdown table, as they come. */
export function newTable(): (row: Row) => void {
  let headings: string[] | undefined;
  return (row) => {
    if (!headings) {
      headings = Object.keys(row);
      printLine(headings, (heading) => heading);
      printLine(headings, (_, column) => (column === 0 ? "---" : "--:"));
    }
    printLine(headings, (heading) => row[heading] ?? "");
  };
}

/** Later rows are not known yet, so the widths go by the headings. */
function printLine(headings: string[], cell: (heading: string, column: number) => unknown): void {
  const cells = headings.map((heading, column) => {
    const text = String(cell(heading, column));
    return column === 0 ? text.padEnd(20) : text.padStart(Math.max(heading.length, 7));
  });
  console.log(`| ${cells.join(" | ")} |`);
}
