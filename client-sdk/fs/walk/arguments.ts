/** The checks of arguments that `walk` and `grep` share. */

import { LIMITS } from "../../../protocol/model/limits.ts";
import { formatPath } from "../../../protocol/model/path.ts";
import { toPath, wrongType, wrongValue } from "../../node-api/arguments.ts";
import { normalize } from "../../node-api/lexical-paths.ts";
import type { Router } from "../../routing/router.ts";

/** A backslash with what follows it, or a bracket expression. */
const ESCAPE_OR_BRACKETS = /\\(.?)|\[[!^]?.[^\]]*\]/gsu;

/** Takes one glob or a list of them, and expands their braces. */
export async function toGlobs(given: unknown, name: string): Promise<string[] | undefined> {
  if (given === undefined) return undefined;
  let globs = [given].flat().map((glob) => {
    if (typeof glob !== "string") throw wrongType(name, "a string or an array of strings", glob);
    return withoutEscapes(toPath(glob, name), name);
  });
  if (globs.some((glob) => glob.includes("{"))) {
    globs = (await import("../glob/patterns.ts")).expand(globs, name);
  }
  if (globs.join("").length > LIMITS.globsLength) {
    throw wrongValue(name, `must expand to at most ${LIMITS.globsLength} characters in all`);
  }
  return globs.filter((glob) => glob !== "");
}

/** Spells `\*` as `[*]`, and refuses the spellings that would quietly match something else. */
function withoutEscapes(glob: string, name: string): string {
  return glob.replace(ESCAPE_OR_BRACKETS, (text, escaped?: string) => {
    if (escaped === undefined) {
      if (!/\\|\[:\w+:\]/.test(text)) return text;
      throw wrongValue(name, "must have no backslash or class such as [:upper:] inside brackets");
    }
    if (!/^[^\p{L}\p{N}\\{},/]$/u.test(escaped)) {
      throw wrongValue(name, `must separate names with "/", and cannot have the escape "${text}"`);
    }
    return "*?[".includes(escaped) ? `[${escaped}]` : escaped;
  });
}

/** The absolute path with which results start. Only the server can tell where a `..` leads. */
export async function absolutePathOf(router: Router, path: string): Promise<string> {
  if (!path.split("/").includes("..")) return normalize(`/${path}`);
  return formatPath({ names: (await router.resolve(path)).names, ending: "name" });
}
