/**
 * Searches a tree where its bytes are. The walk's scans search the small files in their shards, and
 * the Worker is asked for each of the others.
 */
import { hasCode } from "../../../protocol/model/errors.ts";
import { Globs } from "../../../protocol/model/globs.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { FoundLine, Query } from "../../../protocol/wire/grep.ts";
import { followSignal } from "../../concurrency/follow-signal.ts";
import {
  type PathLike,
  toInteger,
  toOptions,
  toPath,
  toSwitch,
  wrongType,
  wrongValue,
} from "../../node-api/arguments.ts";
import { ClientSession } from "../../session/client-session.ts";
import type { Session } from "../../session/session.ts";
import { refusedInTransaction } from "../../transaction/router.ts";
import { absolutePathOf, toGlobs } from "./arguments.ts";
import { inSteps } from "./in-steps.ts";
import { join } from "./listing.ts";
import { searchInWorker } from "./search-in-worker.ts";
import { listTree } from "./tree.ts";

export interface GrepMatch {
  /** Absolute. */
  path: string;
  /** Counts from 1. */
  line: number;
  /** The line without its `\n`. */
  text: string;
  /** It is set if the line is given only because it is near a match. */
  isContext?: true | undefined;
  /** It is set if the line is so long that `text` is only a part of it. */
  isCut?: true | undefined;
}

export interface GrepOptions {
  ignoreCase?: boolean | undefined;
  /** Takes the pattern as plain text. */
  fixedStrings?: boolean | undefined;
  /** Globs for the files to search. A glob with no `/` matches a name at any depth. */
  include?: string | readonly string[] | undefined;
  /** Globs for the files and directories to leave out. */
  exclude?: string | readonly string[] | undefined;
  /** The lines of context on each side of a match. `before` and `after` override it. */
  context?: number | undefined;
  before?: number | undefined;
  after?: number | undefined;
  /** The most matches in all. */
  limit?: number | undefined;
  /** The most matches of each file. With 1, it tells which files match. */
  limitPerFile?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** A file whose lines a shard has given, or whose search in the Worker has begun. */
interface Searched {
  path: string;
  pages: FoundLine[][] | AsyncIterable<FoundLine[]>;
}

/** The files that the Worker searches at once, and all those that may wait for their turn. */
const MAX_AHEAD = { inWorker: 8, files: 64 };

export async function* grep(
  session: Session,
  pattern: string,
  directory: PathLike,
  options: GrepOptions | undefined,
): AsyncGenerator<GrepMatch, void> {
  const path = toPath(directory);
  const settings = toOptions(options);
  const batches = batchesOf(session, pattern, path, settings);
  yield* inSteps(session, { syscall: "grep", path }, batches, settings.signal);
}

async function* batchesOf(session: Session, pattern: string, path: string, options: GrepOptions) {
  const limit = toLimit(options.limit, "limit");
  const query = toQuery(pattern, options, limit);
  // Nothing would make a commit fail if a file that was searched had changed.
  if (!(session instanceof ClientSession)) throw refusedInTransaction();
  if (query.limit === 0) return;
  const { controller, detach } = followSignal(options.signal);
  try {
    const files = filesIn(session, path, query, { ...options, signal: controller.signal });
    yield* upTo(limit, query, lookingAhead(files));
  } finally {
    detach();
    controller.abort();
  }
}

async function* filesIn(
  session: ClientSession,
  path: string,
  query: Query,
  options: GrepOptions & { signal: AbortSignal },
): AsyncGenerator<Searched, void> {
  const { router } = session;
  const { signal } = options;
  const include = await toGlobs(options.include, "options.include");
  const exclude = await toGlobs(options.exclude, "options.exclude");
  const included = include?.length ? new Globs(include) : undefined;
  const top = await absolutePathOf(router, path);
  const search = { query, include: included && include };
  try {
    const listings = listTree(router, path, { wants: "names", exclude, search, signal });
    for await (const { below, entries } of listings) {
      for (const { name, kind, lines } of entries) {
        if (kind !== "file") continue;
        const relative = join(below, name);
        const file = join(top, relative);
        if (lines) yield { path: file, pages: [lines] };
        else if (included?.matches(keyOf(relative).split("/"), false) ?? true) {
          yield { path: file, pages: searchInWorker(session, file, query, signal, "skip") };
        }
      }
    }
  } catch (error) {
    if (!hasCode(error, "ENOTDIR")) throw error;
    yield { path: top, pages: searchInWorker(session, path, query, signal, "fail") };
  }
}

/** Keeps the files in their order, and lets the Worker search several of them at once. */
async function* lookingAhead(files: AsyncIterable<Searched>): AsyncGenerator<Searched, void> {
  const ahead: Searched[] = [];
  const isInWorker = ({ pages }: Searched) => !Array.isArray(pages);
  const isDue = (first: Searched) =>
    !isInWorker(first) ||
    ahead.length >= MAX_AHEAD.files ||
    ahead.filter(isInWorker).length >= MAX_AHEAD.inWorker;
  for await (const file of files) {
    ahead.push(file);
    while (ahead[0] && isDue(ahead[0])) yield* ahead.splice(0, 1);
  }
  yield* ahead;
}

/** Ends after `limit` matches, and the context of the last. That may have further matches in it. */
async function* upTo(limit: number, { after = 0 }: Query, files: AsyncIterable<Searched>) {
  let left = limit;
  let lastLine = Infinity;
  for await (const { path, pages } of files) {
    for await (const lines of pages) {
      const batch: GrepMatch[] = [];
      for (const found of lines) {
        if (found.line > lastLine) break;
        batch.push(left > 0 ? { path, ...found } : { path, ...found, isContext: true });
        if (left > 0 && !found.isContext && --left === 0) lastLine = found.line + after;
      }
      yield batch;
      if ((lines.at(-1)?.line ?? 0) >= lastLine) return;
    }
    if (left === 0) return;
  }
}

function toQuery(pattern: unknown, options: GrepOptions, limit: number): Query {
  if (typeof pattern !== "string") throw wrongType("pattern", "of type string", pattern);
  if (pattern.length > LIMITS.grepPatternLength) {
    throw wrongValue("pattern", `must be at most ${LIMITS.grepPatternLength} characters long`);
  }
  const toLines = (name: "before" | "after") => {
    const given = options[name] === undefined ? "context" : name;
    return toInteger(options[given] ?? 0, given, 0, LIMITS.grepContextLines);
  };
  const perFile = Math.min(limit, toLimit(options.limitPerFile, "limitPerFile"));
  return {
    pattern,
    ignoreCase: toSwitch(options.ignoreCase, "ignoreCase"),
    fixedStrings: toSwitch(options.fixedStrings, "fixedStrings"),
    before: toLines("before"),
    after: toLines("after"),
    limit: perFile === Infinity ? undefined : perFile,
  };
}

function toLimit(limit: unknown, name: string): number {
  return limit === undefined || limit === Infinity ? Infinity : toInteger(limit, name);
}
