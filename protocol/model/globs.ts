/**
 * The globs that choose what a walk or a search takes in. Shards run them for their callers, so they
 * are matched without a regular expression, in at most a path's length times a glob's steps.
 *
 * As in `.gitignore`, a glob with no `/` matches a name at any depth, any other matches the path
 * below the top, and one that ends in `/` matches only directories. Braces are expanded beforehand.
 */
import type { Keys } from "./keys.ts";
import { keyOf } from "./path.ts";

/** Counts the work of a match. */
interface Meter {
  steps: number;
}

/** A test of one item, or `ANY_RUN` for any number of items. */
type Token<Item> = ((item: Item, meter: Meter) => boolean) | typeof ANY_RUN;

const ANY_RUN = null;
/** A bracket expression, or else one character. A `]` that comes first in brackets is literal. */
const TOKEN = /\[([!^]?)(.[^\]]*)\]|./gsu;
const RANGE = /(.)(?:-(.))?/gsu;

export class Globs {
  readonly #globs: { tokens: Token<string[]>[]; isForName: boolean; isForDirectory: boolean }[];

  constructor(globs: readonly string[]) {
    this.#globs = globs.map((glob) => {
      const names = keyOf(glob)
        .split("/")
        .filter((name) => name !== "" && name !== ".");
      // `a/**` is what is in `a`, and not `a` itself.
      if (names.at(-1) === "**") names.push("*");
      return {
        tokens: names.map((name) => (name === "**" ? ANY_RUN : nameTest(name))),
        isForName: !glob.slice(0, -1).includes("/") && names.length === 1,
        isForDirectory: glob.endsWith("/"),
      };
    });
  }

  /** `keys` is the path below the top. */
  matches(keys: Keys, isDirectory: boolean, meter: Meter = { steps: 0 }): boolean {
    if (this.#globs.length === 0) return false;
    const path = keys.map((key) => [...key]);
    meter.steps += this.#globs.length + keys.join("/").length;
    return this.#globs.some(
      ({ tokens, isForName, isForDirectory }) =>
        (isDirectory || !isForDirectory) && fits(tokens, isForName ? path.slice(-1) : path, meter),
    );
  }
}

function nameTest(glob: string): Token<string[]> {
  const tokens = Array.from(glob.matchAll(TOKEN), ([text, negation, members]): Token<string> => {
    if (members !== undefined) return bracketTest(members, negation !== "");
    return text === "*" ? ANY_RUN : (character) => text === "?" || character === text;
  });
  return (name, meter) => fits(tokens, name, meter);
}

function bracketTest(members: string, isNegated: boolean): Token<string> {
  const code = (character = "") => character.codePointAt(0) ?? 0;
  const ranges = Array.from(members.matchAll(RANGE), ([, low, high = low]) => ({
    low: code(low),
    high: code(high),
  }));
  return (character, meter) => {
    meter.steps += ranges.length;
    const point = code(character);
    return ranges.some(({ low, high }) => low <= point && point <= high) !== isNegated;
  };
}

/** After a mismatch only the latest run takes one more item, since no earlier one could do better. */
function fits<Item>(tokens: readonly Token<Item>[], items: readonly Item[], meter: Meter): boolean {
  let next = 0;
  let run: { next: number; end: number } | undefined;
  for (let at = 0; at < items.length; meter.steps++) {
    const token = tokens[next];
    if (token === ANY_RUN) {
      run = { next: ++next, end: at };
    } else if (token?.(items[at] as Item, meter)) {
      next++;
      at++;
    } else if (run) {
      next = run.next;
      at = ++run.end;
    } else {
      return false;
    }
  }
  for (; tokens[next] === ANY_RUN; meter.steps++) next++;
  return next === tokens.length;
}
