import { SECOND } from "../../protocol/model/limits.ts";
import { formatBytes, formatNumber } from "../format.ts";

const REDRAW_MS = 100;
const BAR_CELLS = 20;

/** A bar on standard error, if that is a terminal. The cursor stays at the start of its line. */
export class ProgressBar {
  files = 0;
  bytes = 0;
  readonly #total: { files: number; bytes: number };
  readonly #startedAt = performance.now();
  readonly #timer: NodeJS.Timeout | undefined;

  constructor(total: { files: number; bytes: number }) {
    this.#total = total;
    if (!process.stderr.isTTY || total.files === 0) return;
    this.#draw();
    this.#timer = setInterval(() => this.#draw(), REDRAW_MS);
  }

  close(): void {
    clearInterval(this.#timer);
    if (this.#timer) process.stderr.clearLine(0);
  }

  #draw(): void {
    const total = this.#total;
    // Each file counts for a byte more, so that empty ones move the bar too.
    const share = Math.min(1, (this.bytes + this.files) / (total.bytes + total.files));
    const seconds = Math.max(performance.now() - this.#startedAt, REDRAW_MS) / SECOND;
    const line = [
      `[${"#".repeat(share * BAR_CELLS).padEnd(BAR_CELLS, "-")}] ${Math.floor(100 * share)}%`,
      `${formatBytes(this.bytes)} of ${formatBytes(total.bytes)}`,
      `${formatNumber(this.files)}/${formatNumber(total.files)} files`,
      `${formatBytes(this.bytes / seconds)}/s`,
    ].join("  ");
    process.stderr.write(`${line.slice(0, (process.stderr.columns || 80) - 1)}\x1b[K\r`);
  }
}
