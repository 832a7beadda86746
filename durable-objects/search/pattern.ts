/**
 * A user's regular expression, on RE2. That never backtracks, so a line takes at most its length
 * times the size of the pattern's program. Most take far less, so the work is counted as it is done.
 * A step is about what one character costs then.
 */
import { RE2JS, RE2JSException } from "re2js";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Query } from "../../protocol/wire/grep.ts";

/** Which ends of its line a text lacks. */
export interface Cuts {
  start?: boolean;
  end?: boolean;
}

/** What it costs RE2 to add a state to its automaton, for each instruction of the program. */
const STEPS_PER_STATE = 8;
/** RE2 would compile a million instructions, so a pattern that may have over this many is not tried. */
const MAX_ESTIMATE = 4 * LIMITS.grepProgramSize;
/** RE2's own limit on a count, and on the product of nested counts. */
const MAX_COUNT = 1000;

/** An escape, a class, a group that only sets flags, a count, or else one character. */
const PIECE =
  /\\[xpP]\{[^}]*\}?|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?|\(\?[\w-]*\)|\{(\d+)(?:,(\d*))?\}|./gs;
/** The end of a range beyond Latin-1. To ignore its case, RE2 goes through all of it. */
const WIDE_RANGE = /-(?:[^\0-\xff]|\\x\{)/g;
const ESCAPE = /\\Q(.*?)(?:\\E|$)|((?:\\u[\da-fA-F]{4})+)|\\u\{([\da-fA-F]+)\}|\\./gs;
const NOT_IN_RE2 = /`(?:\(\?<?[=!]|\\[1-9k])/;

export class Pattern {
  /** A search sends its pattern with every page. Only one is kept, since it can grow to 8 MiB. */
  static #latest: Pattern | undefined;

  /** The number of instructions in its program. */
  readonly size: number;
  readonly #source: string;
  readonly #whole: RE2JS;
  readonly #cut = new Map<string, RE2JS>();

  /** Throws EINVAL for a pattern that is malformed or too large. */
  static of({ pattern, fixedStrings, ignoreCase }: Query): Pattern {
    const source =
      (ignoreCase ? "(?i)" : "") + (fixedStrings ? RE2JS.quote(pattern) : toRe2(pattern));
    if (!Pattern.#latest || Pattern.#latest.#source !== source)
      Pattern.#latest = new Pattern(source);
    return Pattern.#latest;
  }

  private constructor(source: string) {
    if (estimateSize(source) > MAX_ESTIMATE) throw tooComplex();
    this.#source = source;
    this.#whole = compile(source);
    this.size = this.#whole.programSize();
    if (this.size > LIMITS.grepProgramSize) throw tooComplex();
  }

  /** Whether the text has a match. It adds its work to `meter`. */
  test(text: string, meter: { steps: number }, cuts?: Cuts): boolean {
    const program = cuts ? this.#programFor(cuts) : this.#whole;
    const { dfa } = program.re2();
    const known = dfa.stateCount;
    const isMatch = program.test(text);
    // An automaton that has shrunk has run out of memory, and may have made a state at each step.
    const made = dfa.stateCount < known ? text.length : dfa.stateCount - known;
    meter.steps += 1 + text.length + made * this.size * STEPS_PER_STATE;
    return isMatch;
  }

  /** A match has to keep one character away from a cut, or `^`, `$` and `\b` would match there. */
  #programFor({ start, end }: Cuts): RE2JS {
    const source = `${start ? "." : ""}(?:${this.#source})${end ? "." : ""}`;
    const program = this.#cut.get(source) ?? compile(source);
    this.#cut.set(source, program);
    return program;
  }
}

/** Spells JavaScript's `\u` as RE2 does. It also takes `\Q` out, which need not be closed. */
function toRe2(pattern: string): string {
  return pattern.replace(ESCAPE, (text, quoted?: string, units?: string, braced?: string) => {
    if (quoted !== undefined) return RE2JS.quote(quoted);
    if (units === undefined) return braced ? `\\x{${braced}}` : text;
    // Two of them may be the halves of one character.
    const characters = [...(JSON.parse(`"${units}"`) as string)];
    return characters.map((it) => `\\x{${it.codePointAt(0)?.toString(16)}}`).join("");
  });
}

/** About how many instructions a pattern has, with its counts multiplied out. */
function estimateSize(source: string): number {
  const mayIgnoreCase = /\(\?\w*i/.test(source);
  /** The size of all that came before each group that is open. */
  const starts: number[] = [];
  let [size, last, wideRanges] = [0, 0, 0];
  for (const [piece, least, most] of source.matchAll(PIECE)) {
    if (least !== undefined) {
      const count = Math.min(MAX_COUNT, Math.max(1, Number(most || least)));
      size += last * (count - 1);
      last *= count;
    } else if (piece === "(") {
      starts.push(size++);
    } else if (piece === ")") {
      last = ++size - (starts.pop() ?? 0);
    } else if (!piece.startsWith("(")) {
      size++;
      last = 1;
      if (mayIgnoreCase && piece.startsWith("["))
        wideRanges += piece.match(WIDE_RANGE)?.length ?? 0;
    }
  }
  return size + wideRanges * MAX_COUNT;
}

function compile(source: string): RE2JS {
  try {
    return RE2JS.compile(source);
  } catch (error) {
    if (!(error instanceof RE2JSException)) throw error;
    const fault = error.message.replace("error parsing regexp: ", "").replace("`(?i)", "`");
    const advice = NOT_IN_RE2.test(fault) ? "; RE2 has no lookaround and no backreferences" : "";
    throw new FsError("EINVAL", `the pattern is invalid: ${fault.slice(0, 200)}${advice}`);
  }
}

function tooComplex(): FsError {
  const limit = `${LIMITS.grepProgramSize} instructions`;
  return new FsError("EINVAL", `the pattern is too complex: it may compile to more than ${limit}`);
}
