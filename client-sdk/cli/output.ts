import { once } from "node:events";
import { hasCode, messageOf } from "../../protocol/model/errors.ts";

export const USAGE_STATUS = 2;

export class UsageError extends Error {
  readonly code = "EINVAL";
}

/** What a terminal would act on: control characters, and those that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

/** Results go to standard output, as text or as one JSON value. Failures go to standard error. */
export class Output {
  readonly isJson: boolean;
  failures = 0;

  constructor({ json = false }: { json?: boolean }) {
    this.isJson = json;
  }

  /** Prints `value` for a program, or else `lines` for a person. */
  async result(value: unknown, lines: Iterable<string> = []): Promise<void> {
    if (this.isJson) await write(`${toJson(value)}\n`);
    else for (const line of lines) await this.line(line);
  }

  /** Prints items as they come, a line each. In JSON they make one array. */
  async list<Item>(items: AsyncIterable<Item> | Item[], toLine: (item: Item) => string) {
    let before = "[";
    for await (const item of items) {
      await (this.isJson ? write(`${before}\n${toJson(item)}`) : this.line(toLine(item)));
      before = ",";
    }
    if (this.isJson) await write(before === "[" ? "[]\n" : "\n]\n");
  }

  async line(text: string): Promise<void> {
    if (!this.isJson) await write(`${escapeText(text)}\n`);
  }

  /** Prints a name for `xargs -0`, which needs it as it is. A terminal still gets it escaped. */
  async nulTerminated(name: string): Promise<void> {
    await write(`${process.stdout.isTTY ? escapeText(name) : name}\0`);
  }

  /** Prints a remark that is meant only for a person at a terminal. */
  remark(text: string): void {
    if (process.stderr.isTTY && !this.isJson) printAside(escapeText(text));
  }

  /** Prints a status that a person or a script may be waiting for, apart from the results. */
  announce(value: unknown, text: string): void {
    printAside(this.isJson ? toJson(value) : escapeText(text));
  }

  fail(error: unknown): void {
    this.failures++;
    const message = messageOf(error);
    const { code = "EIO" } = Object(error);
    printAside(this.isJson ? toJson({ code, message }) : `durafs: ${escapeText(message)}`);
    process.exitCode = error instanceof UsageError ? USAGE_STATUS : 1;
  }

  /** Reports a failure and carries on, as a Unix tool does with its other operands. */
  async attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      this.carryOnAfter(error);
      return undefined;
    }
  }

  carryOnAfter(error: unknown): void {
    // Every other file would wait as long for the same answer.
    if (hasCode(error, "ETIMEDOUT", "ENODEV")) throw error;
    this.fail(error);
  }
}

export async function write(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, "drain");
}

export function escapeText(text: string): string {
  return text.replace(UNPRINTABLE, (found) => {
    return `\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** For a line of a file, whose tabs and final carriage return can do no harm. */
export function escapeLine(text: string): string {
  return text.replace(UNPRINTABLE, (found, at: number) =>
    found === "\t" || (found === "\r" && at === text.length - 1) ? found : escapeText(found),
  );
}

/** Rows as lines, with each column as wide as its widest cell. */
export function table(rows: string[][]): string[] {
  const widths = rows[0]?.map((_, at) => Math.max(...rows.map((row) => row[at]?.length ?? 0)));
  const pad = (cell: string, at: number) => cell.padEnd(widths?.[at] ?? 0);
  return rows.map((row) => row.map(pad).join("  ").trimEnd());
}

/** The escapes are JSON's own, so the value is unchanged. */
function toJson(value: unknown): string {
  return escapeText(JSON.stringify(value));
}

/** Prints a line on standard error, over the progress bar if there is one. */
function printAside(line: string): void {
  if (process.stderr.isTTY) process.stderr.clearLine(0);
  process.stderr.write(`${line}\n`);
}
