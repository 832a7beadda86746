/**
 * The globs that choose what a walk or a search takes in. Shards run them for their callers, so they
 * are matched without a regular expression, in at most a path's length times a glob's steps.
 *
 * As in `.gitignore`, a glob with no `/` matches a name at any depth, any other matches the path
 * below the top, and one that ends in `/` matches only directories. Braces are expanded beforehand.
 */
import type { Keys } from "./keys.ts";
import { keyOf } from "./path.ts";

/** A test of one item, or `ANY_RUN` for any number of items. */
type Token<Item> = ((item: Item) => boolean) | typeof ANY_RUN;

const ANY_RUN = null;
/** A bracket expression, or else one character. A `]` that comes first in brackets is literal. */
const TOKEN = /\[([!^]?)(.[^\]]*)\]|./gsu;
const RANGE = /(.)(?:-(.))?/gsu;

export class Globs {
  /** The length of all the globs, by which the cost of a match grows. */
  readonly length: number;
  readonly #globs: { tokens: Token<string[]>[]; isForName: boolean; isForDirectory: boolean }[];

  constructor(globs: readonly string[]) {
    this.length = globs.reduce((sum, glob) => sum + glob.length, 0);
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
  matches(keys: Keys, isDirectory: boolean): boolean {
    if (this.#globs.length === 0) return false;
    const path = keys.map((key) => [...key]);
    return this.#globs.some(
      ({ tokens, isForName, isForDirectory }) =>
        (isDirectory || !isForDirectory) && fits(tokens, isForName ? path.slice(-1) : path),
    );
  }
}

function nameTest(glob: string): (name: string[]) => boolean {
  const tokens = Array.from(glob.matchAll(TOKEN), ([text, negation, members]): Token<string> => {
    if (members !== undefined) return bracketTest(members, negation !== "");
    return text === "*" ? ANY_RUN : (character) => text === "?" || character === text;
  });
  return (name) => fits(tokens, name);
}

function bracketTest(members: string, isNegated: boolean): (character: string) => boolean {
  const code = (character = "") => character.codePointAt(0) ?? 0;
  const ranges = Array.from(members.matchAll(RANGE), ([, low, high = low]) => ({
    low: code(low),
    high: code(high),
  }));
  return (character) =>
    ranges.some(({ low, high }) => low <= code(character) && code(character) <= high) !== isNegated;
}

/** After a mismatch only the latest run takes one more item, since no earlier one could do better. */
function fits<Item>(tokens: readonly Token<Item>[], items: readonly Item[]): boolean {
  let next = 0;
  let run: { next: number; end: number } | undefined;
  for (let at = 0; at < items.length; ) {
    const token = tokens[next];
    if (token === ANY_RUN) {
      run = { next: ++next, end: at };
    } else if (token?.(items[at] as Item)) {
      next++;
      at++;
    } else if (run) {
      next = run.next;
      at = ++run.end;
    } else {
      return false;
    }
  }
  while (tokens[next] === ANY_RUN) next++;
  return next === tokens.length;
}
