/**
 * Searches one file line by line, as its bytes arrive. Shards and the Worker both use it. It can stop
 * after any line, and another can go on from there.
 */
import { concatBytes, fromUtf8 } from "../../protocol/model/bytes.ts";
import { KiB, LIMITS } from "../../protocol/model/limits.ts";
import type { FoundLine, Progress, Query } from "../../protocol/wire/grep.ts";
import type { Pattern } from "./pattern.ts";

/** A file is binary if it has a NUL among this many bytes at its start, as it is for GNU grep. */
export const HEAD_BYTES = 96 * KiB;
export const START: Progress = { offset: 0, line: 1, matches: 0, after: 0 };

export const NEWLINE = 0x0a;
/** Bounds a line's length times the pattern's size, which is the most that one test can cost. */
const MAX_LINE_COST = 32 * LIMITS.grepLineBytes;
/** What a found line takes in a reply, beside its text. */
const CHARACTERS_PER_LINE = 40;

/** The work of a search, and the size of what it has found. */
export interface Cost {
  steps: number;
  characters: number;
}

export function isBinary(bytes: Uint8Array): boolean {
  return bytes.subarray(0, HEAD_BYTES).includes(0);
}

export class LineSearch {
  readonly lines: FoundLine[] = [];
  readonly cost: Cost = { steps: 0, characters: 0 };
  readonly #pattern: Pattern;
  readonly #query: Query;
  readonly #allowed: Cost;
  /** A line that is longer is searched in parts of this size, which overlap by an eighth. */
  readonly #windowBytes: number;
  readonly #startOffset: number;
  readonly #at: Progress;
  /** The latest lines that were not given, which the next match would have as its context. */
  readonly #before: { at: Progress; bytes: Uint8Array }[] = [];
  /** The bytes from `#at` on, which are less than a line. */
  #rest: Uint8Array[] = [];
  #restBytes = 0;
  #isDone = false;

  constructor(pattern: Pattern, query: Query, allowed: Cost, from = START) {
    this.#pattern = pattern;
    this.#query = query;
    this.#allowed = allowed;
    this.#windowBytes = Math.min(LIMITS.grepLineBytes, Math.floor(MAX_LINE_COST / pattern.size));
    this.#startOffset = from.offset;
    this.#at = { ...from };
  }

  /** Whether the file has nothing more to give. */
  get isDone(): boolean {
    return this.#isDone || (this.#hasEnough && this.#at.after === 0);
  }

  /** Where another search has to start, so that it finds what this one has not given. */
  get progress(): Progress {
    return this.#before[0]?.at ?? this.#at;
  }

  /** Whether it has cost all that it may. It always gets further first. */
  get isSpent(): boolean {
    const { steps, characters } = this.#allowed;
    const isOver = this.cost.steps >= steps || this.cost.characters >= characters;
    return isOver && this.progress.offset > this.#startOffset;
  }

  /** Takes the next bytes. The text of a file ends before the first line with a NUL in it. */
  push(part: Uint8Array): void {
    if (this.isDone || this.isSpent) return;
    const nul = part.indexOf(0);
    const text = nul < 0 ? part : part.subarray(0, nul);
    this.#rest.push(text);
    this.#restBytes += text.length;
    if (this.#restBytes > this.#windowBytes || text.includes(NEWLINE)) this.#searchRest();
    if (nul >= 0 && !this.isSpent) this.#isDone = true;
  }

  /** Says that the file has no more bytes. Its last line need not end in a newline. */
  end(): void {
    if (this.#restBytes > 0) this.push(Uint8Array.of(NEWLINE));
    if (this.#restBytes === 0 && !this.isSpent) this.#isDone = true;
  }

  get #hasEnough(): boolean {
    return this.#at.matches >= (this.#query.limit ?? Infinity);
  }

  #searchRest(): void {
    const bytes = concatBytes(this.#rest);
    let start = 0;
    // Decoding many lines at once is much faster.
    let texts: Iterator<string, undefined> | undefined;
    while (!this.isDone && !this.isSpent) {
      const end = bytes.indexOf(NEWLINE, start);
      if ((end < 0 ? bytes.length : end) - start > this.#windowBytes) {
        start += this.#searchWindow(bytes.subarray(start));
        texts = undefined;
      } else if (end >= 0) {
        texts ??= fromUtf8(bytes.subarray(start)).split("\n").values();
        this.#searchLine(bytes.subarray(start, end), texts.next().value ?? "");
        start = end + 1;
      } else {
        break;
      }
    }
    this.#rest = [bytes.subarray(start)];
    this.#restBytes = bytes.length - start;
  }

  /** Searches a whole line, or the end of a long one. */
  #searchLine(bytes: Uint8Array, text: string): void {
    const at = this.#at;
    const cuts = at.inLine && { start: true };
    if (at.inLine === "matched") {
      this.cost.steps += text.length;
    } else if (!this.#hasEnough && this.#pattern.test(text, this.cost, cuts)) {
      this.#giveMatch(bytes, at.inLine !== undefined);
    } else if (at.after > 0) {
      at.after--;
      this.#give(at.line, bytes, { isContext: true, isCut: at.inLine !== undefined });
    } else if (this.#query.before) {
      this.#before.push({ at: { ...at }, bytes });
    }
    at.line++;
    at.inLine = undefined;
    this.#advance(bytes.length + 1);
  }

  /** Searches the start of what is left of a long line, and says how many bytes are done with. */
  #searchWindow(bytes: Uint8Array): number {
    const at = this.#at;
    const window = bytes.subarray(0, characterStart(bytes, this.#windowBytes));
    const cuts = { start: at.inLine !== undefined, end: true };
    at.inLine ??= "unmatched";
    if (at.inLine === "matched" || this.#hasEnough) {
      this.cost.steps += window.length;
    } else if (this.#pattern.test(fromUtf8(window), this.cost, cuts)) {
      this.#giveMatch(window, true);
      at.inLine = "matched";
    }
    const done = characterStart(bytes, Math.floor((7 / 8) * this.#windowBytes));
    this.#advance(done);
    return done;
  }

  /** Context reaches back by half a window at most, which bounds what is kept and searched again. */
  #advance(bytes: number): void {
    this.#at.offset += bytes;
    const [before, earliest] = [this.#before, this.#at.offset - this.#windowBytes / 2];
    const { before: wanted = 0 } = this.#query;
    while (before[0] && (before.length > wanted || before[0].at.offset < earliest)) before.shift();
  }

  #giveMatch(bytes: Uint8Array, isCut: boolean): void {
    for (const { at, bytes } of this.#before.splice(0)) {
      this.#give(at.line, bytes, { isContext: true, isCut: at.inLine !== undefined });
    }
    this.#give(this.#at.line, bytes, { isContext: false, isCut });
    this.#at.matches++;
    this.#at.after = this.#query.after ?? 0;
  }

  /** The text is decoded anew, since a slice of a string would keep all of that in memory. */
  #give(line: number, bytes: Uint8Array, marks: { isContext: boolean; isCut: boolean }): void {
    const found: FoundLine = { line, text: fromUtf8(bytes) };
    if (marks.isContext) found.isContext = true;
    if (marks.isCut) found.isCut = true;
    this.lines.push(found);
    this.cost.characters += CHARACTERS_PER_LINE + found.text.length;
  }
}

/** Moves an offset back to the first byte of the character that it is in. */
function characterStart(bytes: Uint8Array, offset: number): number {
  let start = offset;
  while (start > offset - 3 && ((bytes[start] ?? 0) & 0xc0) === 0x80) start--;
  return start;
}
