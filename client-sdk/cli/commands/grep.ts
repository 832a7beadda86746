import type { Command } from "commander";
import { hasCode } from "../../../protocol/model/errors.ts";
import { Globs } from "../../../protocol/model/globs.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import { absolutePathOf } from "../../fs/walk/arguments.ts";
import type { GrepMatch, GrepOptions } from "../../fs/walk/grep.ts";
import { join } from "../../fs/walk/listing.ts";
import { action, type Context } from "../context.ts";
import { listingsIn, statOf } from "../entries.ts";
import { globsOf, pathsOf } from "../operands.ts";
import { escapeLine, escapeText, Output, UsageError, write } from "../output.ts";
import { oneMore, wholeNumber } from "../values.ts";

interface Options {
  regexp?: string[];
  fixedStrings?: boolean;
  ignoreCase?: boolean;
  wordRegexp?: boolean;
  lineRegexp?: boolean;
  lineNumber?: boolean;
  withFilename?: boolean;
  /** It is false with `--no-filename`. */
  filename: boolean;
  filesWithMatches?: boolean;
  count?: boolean;
  quiet?: boolean;
  null?: boolean;
  maxCount?: number;
  afterContext?: number;
  beforeContext?: number;
  context?: number;
  include?: string[];
  exclude?: string[];
  excludeDir?: string[];
}

type Settings = GrepOptions & { include: string[] | undefined; exclude: string[] };

const STATUS = { matched: 0, unmatched: 1, failed: 2 };
const NOT_IN_WORD = "[^\\pL\\pN_]";

const ABOUT = `
Patterns are in RE2's syntax, which is close to that of grep -E. Directories are
searched with all that is below them, and binary files are skipped.

Exit status: 0 if a line matched, 1 if none did, 2 if anything failed.`;

export function addGrepCommand(program: Command): void {
  const lines = wholeNumber(0, LIMITS.grepContextLines);
  program
    .command("grep")
    .description("search files on the server")
    .usage("[options] <pattern> [path...]")
    .argument("[operands...]", "the pattern, unless -e gives it; then files or directories")
    .option("-e, --regexp <pattern>", "one of several patterns", oneMore(String))
    .option("-F, --fixed-strings", "take patterns as plain text")
    .option("-i, --ignore-case", "match either case")
    .option("-w, --word-regexp", "match only whole words")
    .option("-x, --line-regexp", "match only whole lines")
    .option("-n, --line-number", "with each line's number")
    .option("-H, --with-filename", "with the path, even of a single file")
    .option("-h, --no-filename", "without paths")
    .option("-l, --files-with-matches", "only the paths of the files that match")
    .option("-Z, --null", "with -l, end each path with NUL, for xargs -0")
    .option("-c, --count", "only the number of matching lines in each file")
    .option("-q, --quiet", "print nothing, and stop at the first match")
    .option("-m, --max-count <count>", "at most this many matches in each file", wholeNumber(0))
    .option("-A, --after-context <lines>", "with the lines after each match", lines)
    .option("-B, --before-context <lines>", "with the lines before each match", lines)
    .option("-C, --context <lines>", "with the lines on both sides", lines)
    .option("--include <glob>", "search only such files", oneMore(String))
    .option("--exclude <glob>", "leave out such files and directories", oneMore(String))
    .option("--exclude-dir <glob>", "leave out such directories", oneMore(String))
    .option("-r, --recursive", "accepted, as it is always so")
    .option("-E, --extended-regexp", "accepted, as it is always so")
    .option("-I", "accepted, as binary files are always skipped")
    .addHelpText("after", ABOUT)
    .action(async function (this: Command, operands: string[], options: Options) {
      // A failure to sign in must not look like a search that found nothing.
      await action(grep)
        .call(this, operands, options)
        .catch((error: unknown) => {
          new Output(this.optsWithGlobals()).fail(error);
          process.exitCode = STATUS.failed;
        });
    });
}

async function grep(context: Context, operands: string[], options: Options): Promise<void> {
  const { output } = context;
  const patterns = options.regexp ?? operands.slice(0, 1);
  if (patterns.length === 0) throw new UsageError("give a pattern to search for");
  if (options.null && !options.filesWithMatches) throw new UsageError("--null goes only with -l");
  const paths = pathsOf(context, operands.slice(options.regexp ? 0 : 1));
  const { pattern, fixedStrings } = combine(patterns, options);
  const settings = { ...(await settingsOf(options)), fixedStrings };
  let hasMatched = false;

  /** Goes on to the next path after a failure, unless the pattern is at fault. */
  async function* each<Item>(itemsAt: (path: string) => AsyncIterable<Item>) {
    for (const path of paths) {
      try {
        yield* itemsAt(path);
      } catch (error) {
        if (hasCode(error, "EINVAL") || error instanceof TypeError) throw error;
        output.carryOnAfter(error);
      }
    }
  }
  async function* matchesAt(path: string) {
    for await (const match of context.fs.grep(pattern, path, settings)) {
      hasMatched = true;
      yield match;
    }
  }

  if (options.quiet) {
    for await (const _ of each(matchesAt)) break;
  } else if (options.filesWithMatches) {
    await printPaths(output, each(matchesAt), options);
  } else if (options.count) {
    const isNamed = await showsPaths(context, paths, options);
    const counts = each((path) => countsAt(context, path, matchesAt(path), settings));
    await output.list(counts, ({ path, count }) => (isNamed ? `${path}:${count}` : `${count}`));
  } else if (output.isJson) {
    await output.list(each(matchesAt), String);
  } else {
    await printLines(each(matchesAt), await showsPaths(context, paths, options), options);
  }

  const hasFailed = output.failures > 0 && !(options.quiet && hasMatched);
  process.exitCode = hasFailed ? STATUS.failed : STATUS[hasMatched ? "matched" : "unmatched"];
}

/** Makes one pattern that matches where any of these does. Each line of one counts by itself. */
function combine(given: string[], { fixedStrings, wordRegexp, lineRegexp }: Options) {
  const patterns = given.flatMap((pattern) => pattern.split("\n"));
  const [only] = patterns.length === 1 && !wordRegexp && !lineRegexp ? patterns : [];
  if (only !== undefined) return { pattern: only, fixedStrings };
  const any = patterns
    .map((pattern) => (fixedStrings ? pattern.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&") : pattern))
    .map((pattern) => `(?:${pattern})`)
    .join("|");
  if (lineRegexp) return { pattern: `^(?:${any})$` };
  return { pattern: wordRegexp ? `(?:^|${NOT_IN_WORD})(?:${any})(?:$|${NOT_IN_WORD})` : any };
}

async function settingsOf(options: Options): Promise<Settings> {
  const { ignoreCase, maxCount = Infinity, context, beforeContext, afterContext } = options;
  const directories = options.excludeDir?.map((glob) => glob.replace(/\/?$/, "/")) ?? [];
  const needsOnlyOne = options.quiet || options.filesWithMatches;
  const printsLines = !needsOnlyOne && !options.count;
  return {
    ignoreCase,
    include: await globsOf(options.include, "--include"),
    exclude: (await globsOf([...(options.exclude ?? []), ...directories], "--exclude")) ?? [],
    limitPerFile: needsOnlyOne ? Math.min(1, maxCount) : maxCount,
    ...(printsLines && { context, before: beforeContext, after: afterContext }),
  };
}

/** As in GNU grep, the lines of a single file come without its path. */
async function showsPaths(context: Context, paths: string[], options: Options): Promise<boolean> {
  if (!options.filename) return false;
  const [only] = paths.length === 1 && !options.withFilename ? paths : [];
  // The search reports a path that is not there.
  return !only || (await statOf(context, only, true).catch(() => undefined))?.kind !== "file";
}

async function printPaths(output: Output, matches: AsyncIterable<GrepMatch>, options: Options) {
  async function* files() {
    for await (const { path } of matches) yield { path };
  }
  if (!options.null || output.isJson) return output.list(files(), ({ path }) => path);
  for await (const { path } of matches) await output.nulTerminated(path);
}

async function printLines(matches: AsyncIterable<GrepMatch>, isNamed: boolean, options: Options) {
  const hasGroups =
    (options.context ?? options.beforeContext ?? options.afterContext) !== undefined;
  let last: GrepMatch | undefined;
  for await (const match of matches) {
    const { path, line, text, isContext } = match;
    const isNewGroup = hasGroups && last && (last.path !== path || last.line !== line - 1);
    const fields = [
      ...(isNamed ? [escapeText(path)] : []),
      ...(options.lineNumber ? [line] : []),
      escapeLine(text),
    ];
    await write(`${isNewGroup ? "--\n" : ""}${fields.join(isContext ? "-" : ":")}\n`);
    last = match;
  }
}

/** A search tells nothing of a file that has no match, so a walk finds those. */
async function* countsAt(
  context: Context,
  operand: string,
  matches: AsyncIterable<GrepMatch>,
  { include, exclude }: Settings,
): AsyncGenerator<{ path: string; count: number }> {
  const counts = new Map<string, number>();
  for await (const { path } of matches) counts.set(path, (counts.get(path) ?? 0) + 1);
  const top = await absolutePathOf(context.session.router, operand);
  if ((await statOf(context, operand, true)).kind === "file") {
    return yield { path: top, count: counts.get(top) ?? 0 };
  }
  const included = include?.length ? new Globs(include) : undefined;
  const listings = listingsIn(context, operand, { wants: "names", exclude });
  for await (const { below, entries } of listings) {
    for (const { name, kind } of entries) {
      const relative = join(below, name);
      if (kind !== "file" || included?.matches(keyOf(relative).split("/"), false) === false)
        continue;
      const path = join(top, relative);
      yield { path, count: counts.get(path) ?? 0 };
      counts.delete(path);
    }
  }
  // These have gone since they were searched.
  for (const [path, count] of counts) yield { path, count };
}
