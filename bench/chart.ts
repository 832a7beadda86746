/** Bar charts of the workloads that have an `op/s` column, as one SVG. */
import { present } from "./present.ts";
import type { Row } from "./types.ts";

const [LABELS, BARS, FIGURES, LINE] = [150, 420, 70, 19];

export function chartOf(results: Map<string, Row[]>): string {
  const parts: string[] = [];
  let y = 0;
  const text = (x: number, content: string, more = "") =>
    parts.push(`<text x="${x}" y="${y}" ${more}>${content}</text>`);
  for (const [workload, rows] of results) {
    if (!("op/s" in present(rows[0]))) continue;
    y += 1.5 * LINE;
    text(LABELS, `${workload}, calls a second`, 'font-weight="bold"');
    const most = Math.max(...rows.map((row) => Number(row["op/s"])));
    for (const { target, "op/s": rate } of rows) {
      const width = Math.max(1, Math.round((BARS * Number(rate)) / most));
      const fill = /shard/.test(String(target)) ? "#0b7466" : "#9aabac";
      y += LINE;
      text(LABELS - 8, String(target), 'text-anchor="end"');
      parts.push(`<rect x="${LABELS}" y="${y - 11}" width="${width}" height="14" fill="${fill}"/>`);
      text(LABELS + width + 6, Number(rate).toLocaleString("en"));
    }
  }
  const size = `width="${LABELS + BARS + FIGURES}" height="${y + LINE}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12">
<title>durafs beside its peers</title>
<rect ${size} fill="white"/>
${parts.join("\n")}
</svg>
`;
}
