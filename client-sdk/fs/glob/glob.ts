import { type PathLike, toOptions, toPath, wrongType } from "../../node-api/arguments.ts";
import { resolve } from "../../node-api/lexical-paths.ts";
import type { Dirent } from "../../node-api/stats.ts";
import type { Session } from "../../session/session.ts";

export interface GlobOptions<Match = string> {
  /** Default: the root. */
  cwd?: PathLike | undefined;
  /** Patterns or a test for what to leave out, with all that is below it. */
  exclude?: readonly string[] | ((match: Match) => boolean) | undefined;
  /** Let wildcards go through symlinks to directories. Each cycle is cut where it closes. */
  followSymlinks?: boolean | undefined;
  withFileTypes?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

export async function* glob(
  session: Session,
  pattern: unknown,
  options: GlobOptions<never> | undefined,
): AsyncGenerator<string | Dirent, void> {
  const { exclude, ...settings } = toOptions(options);
  const cwd = resolve("/", toPath(settings.cwd ?? "/", "options.cwd"));
  const patterns = toStrings(typeof pattern === "string" ? [pattern] : pattern, "pattern");
  const isTest = typeof exclude === "function";
  const exclusions = isTest ? [] : toStrings(exclude ?? [], "options.exclude");

  const call = session.beginLongCall();
  try {
    // Loaded on first use, since the matcher is large and most programs never need it.
    const { Search } = await import("./search.ts");
    const rejects = isTest ? (exclude as (match: string | Dirent) => boolean) : undefined;
    yield* new Search(session, { ...settings, cwd, patterns, exclusions, rejects }).matches(call);
  } finally {
    call.end();
  }
}

function toStrings(list: unknown, name: string): string[] {
  if (!Array.isArray(list)) throw wrongType(name, "an array of strings", list);
  return list.map((item: unknown) => {
    if (typeof item !== "string") throw wrongType(name, "an array of strings", item);
    return toPath(item, name);
  });
}
