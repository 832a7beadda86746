/** Turns patterns into steps, one for each name. minimatch does the matching. */
import { braceExpand, escape as escapeMagic, GLOBSTAR, Minimatch } from "minimatch";
import { KiB, LIMITS } from "../../../protocol/model/limits.ts";
import { wrongValue } from "../../node-api/arguments.ts";
import { resolve } from "../../node-api/lexical-paths.ts";

/** What is left of a pattern. */
export type Step =
  | { kind: "end" }
  /** The end, after a trailing slash. */
  | { kind: "directory" }
  | { kind: "name"; key: string; next: Step }
  | { kind: "wildcard"; matcher: { test(name: string): boolean }; next: Step }
  | { kind: "globstar"; entersAnySymlink: boolean; next: Step };

export interface Pattern {
  start: "/" | ".";
  first: Step;
  /** The pattern has `..` in it, so it may reach one path in several ways. */
  climbs: boolean;
}

const MAX_ALTERNATIVES = 4096;
const MAX_EXPANDED_LENGTH = 256 * KiB;

const SYNTAX = {
  platform: "linux",
  nobrace: true,
  nocomment: true,
  nonegate: true,
  normalize: "NFC",
  optimizationLevel: 2,
} as const;

export function compilePatterns(patterns: readonly string[]): Pattern[] {
  return expand(patterns, "pattern")
    .flatMap((text) => parse(text, "pattern").set)
    .map((parts): Pattern => {
      const isAbsolute = parts.length > 1 && parts[0] === "";
      const last = parts.at(-1);
      let step: Step = { kind: last === "" || last === "." ? "directory" : "end" };
      for (const part of parts.toReversed()) {
        const next: Step = step;
        if (part === GLOBSTAR)
          step = { kind: "globstar", entersAnySymlink: parts[0] === ".", next };
        else if (typeof part !== "string") step = { kind: "wildcard", matcher: part, next };
        else if (part !== "" && part !== ".") step = { kind: "name", key: part, next };
      }
      return { start: isAbsolute ? "/" : ".", first: step, climbs: parts.includes("..") };
    });
}

/** Gives a test of absolute paths. */
export function compileExclusions(patterns: readonly string[], cwd: string) {
  const matchers = expand(patterns, "exclude").map((text) =>
    parse(resolve(escapeMagic(cwd), text), "exclude"),
  );
  return (path: string) => matchers.some((matcher) => matcher.match(path));
}

/** minimatch would silently drop the alternatives beyond its own limit, so they are counted here. */
export function expand(patterns: readonly string[], name: string): string[] {
  const all: string[] = [];
  let length = 0;
  for (const pattern of patterns) {
    if (pattern.length > LIMITS.pathBytes) {
      throw wrongValue(name, `must be at most ${LIMITS.pathBytes} characters long`);
    }
    // As in Node, a backslash is a separator, and `[*]` is the way to escape.
    const options = { braceExpandMax: MAX_ALTERNATIVES + 1, windowsPathsNoEscape: true };
    for (const text of braceExpand(pattern.replaceAll("\\", "/"), options)) {
      length += text.length;
      if (all.push(text) <= MAX_ALTERNATIVES && length <= MAX_EXPANDED_LENGTH) continue;
      const bounds = `${MAX_ALTERNATIVES} alternatives, of ${MAX_EXPANDED_LENGTH} characters in all`;
      throw wrongValue(name, `must expand to at most ${bounds}`);
    }
  }
  return all;
}

/** Each `..` after a globstar can double the pattern. */
const MAX_REWRITES = 16;

function parse(text: string, name: string): Minimatch {
  try {
    return new Minimatch(text, { ...SYNTAX, braceExpandMax: MAX_REWRITES });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw wrongValue(name, `is too complex: ${error.message}`);
  }
}
