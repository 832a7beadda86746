import { present } from "../present.ts";

const [WIDTH, LEFT, RIGHT] = [760, 56, 20];

export interface Panel {
  title: string;
  height: number;
  /** The distance between two lines of the grid. */
  step: number;
  series: { name: string; colour: string; values: number[] }[];
}

/** An SVG of panels, one above the other, with a value for each second. */
export function plot(panels: Panel[]): string {
  const seconds = present(panels[0]?.series[0]).values.length;
  const x = (second: number) => (LEFT + ((WIDTH - LEFT - RIGHT) * second) / seconds).toFixed(1);
  const text = (at: string, words: unknown, more = "") => `<text ${at} ${more}>${words}</text>`;
  const parts: string[] = [];
  let bottom = 0;
  for (const { title, height, step, series } of panels) {
    const top = bottom + 40;
    bottom = top + height;
    const most = step * Math.ceil(Math.max(...series.flatMap(({ values }) => values)) / step);
    const y = (value: number) => (bottom - (height * value) / most).toFixed(1);
    parts.push(text(`x="${LEFT}" y="${top - 12}"`, title, 'font-weight="bold"'));
    for (let value = 0; value <= most; value += step) {
      parts.push(`<path d="M${x(0)} ${y(value)}H${x(seconds)}" stroke="#ddd"/>`);
      parts.push(
        text(
          `x="${LEFT - 6}" y="${y(value)}" dy="4"`,
          value.toLocaleString("en"),
          'text-anchor="end"',
        ),
      );
    }
    for (const [index, { name, colour, values }] of series.entries()) {
      const points = values.map(
        (value, second) => `${x(second)},${y(value)} ${x(second + 1)},${y(value)}`,
      );
      const width = index === series.length - 1 ? 1.5 : 4;
      parts.push(
        `<polyline points="${points.join(" ")}" fill="none" stroke="${colour}" stroke-width="${width}"/>`,
      );
      parts.push(
        text(
          `x="${WIDTH - RIGHT - 70 * index}" y="${top - 12}"`,
          name,
          `fill="${colour}" text-anchor="end"`,
        ),
      );
    }
  }
  for (let second = 0; second <= seconds; second += 30) {
    parts.push(text(`x="${x(second)}" y="${bottom + 18}"`, `${second} s`, 'text-anchor="middle"'));
  }
  const size = `viewBox="0 0 ${WIDTH} ${bottom + 30}" font-family="sans-serif" font-size="12"`;
  const head = `<title>${panels.map(({ title }) => title).join("; ")}</title>\n<rect width="100%" height="100%" fill="#fff"/>`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size}>\n${head}\n${parts.join("\n")}\n</svg>\n`;
}
