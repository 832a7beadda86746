/** What a search asks of a shard or of the Worker, and what they answer. */
import * as v from "valibot";
import { LIMITS } from "../model/limits.ts";
import { access, count, wholeNumber } from "./fields.ts";

const context = v.optional(wholeNumber(0, LIMITS.grepContextLines));

/** What to look for in each file. */
export const query = v.object({
  pattern: v.pipe(v.string(), v.maxLength(LIMITS.grepPatternLength)),
  ignoreCase: v.optional(v.boolean()),
  fixedStrings: v.optional(v.boolean()),
  before: context,
  after: context,
  /** The most matches to give of one file. */
  limit: v.optional(count),
});
export type Query = v.InferOutput<typeof query>;

export const foundLine = v.object({
  line: count,
  text: v.string(),
  isContext: v.optional(v.literal(true)),
  isCut: v.optional(v.literal(true)),
});
export type FoundLine = v.InferOutput<typeof foundLine>;

/** How far the search of a file has come. */
const progress = v.object({
  offset: count,
  /** The number of the line at `offset`. */
  line: count,
  matches: count,
  /** The lines of context that the last match has yet to get. */
  after: wholeNumber(0, LIMITS.grepContextLines),
  /** It is set if `offset` is inside a long line, and says whether that has matched already. */
  inLine: v.optional(v.picklist(["unmatched", "matched"])),
});
export type Progress = v.InferOutput<typeof progress>;

/** `digest` is of the bytes just before the offset, for a file whose `etag` changes meanwhile. */
const cursor = v.object({ progress, etag: v.string(), digest: v.string() });

/** The body of `POST …/grep`, which searches a part of one file. */
export const fileSearch = v.object({
  path: v.string(),
  query,
  cursor: v.optional(cursor),
  /** The search may reach no further than this, whatever its credentials allow. */
  within: v.optional(
    v.object({
      prefix: v.pipe(v.array(v.string()), v.maxLength(LIMITS.pathBytes / 2), v.readonly()),
      access,
    }),
  ),
});
export type FileSearch = v.InferOutput<typeof fileSearch>;

/** Without a `cursor`, the file is done. */
export const foundInFile = v.object({ lines: v.array(foundLine), cursor: v.optional(cursor) });
export type FoundInFile = v.InferOutput<typeof foundInFile>;
