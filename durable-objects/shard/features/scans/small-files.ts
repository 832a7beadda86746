import type { EntryHead } from "../../../../protocol/format/inode.ts";
import { LIMITS } from "../../../../protocol/model/limits.ts";
import type { FoundLine, Query } from "../../../../protocol/wire/grep.ts";
import { isBinary, LineSearch, NEWLINE } from "../../../search/line-search.ts";
import { Pattern } from "../../../search/pattern.ts";
import type { Entries } from "../../rows/entries.ts";
import type { Extents } from "../../rows/extents.ts";
import { type PageBudget, PER_PAGE } from "./budget.ts";

export interface SmallFileDeps {
  entries: Pick<Entries, "require">;
  extents: Pick<Extents, "overlapping">;
}

const MAX_EXTENTS = PER_PAGE.rows / 4;
/** It is charged up front, so that a frame cannot have a shard compile one pattern after another. */
const STEPS_TO_COMPILE = PER_PAGE.steps / 16;

/** Searches the files whose bytes are all in the shard, for one page of a scan. */
export class SmallFileSearch {
  readonly #deps: SmallFileDeps;
  readonly #query: Query;
  readonly #budget: PageBudget;
  readonly #pattern: Pattern;

  constructor(deps: SmallFileDeps, query: Query, budget: PageBudget) {
    this.#deps = deps;
    this.#query = query;
    this.#budget = budget;
    budget.spend("steps", STEPS_TO_COMPILE);
    this.#pattern = Pattern.of(query);
  }

  /** Gives nothing for a file that has chunks, or that takes more than a page: the Worker searches it. */
  linesIn(file: EntryHead): FoundLine[] | undefined {
    const bytes = this.#read(file);
    if (!bytes) return undefined;
    if (isBinary(bytes)) return [];
    // A test cannot be stopped half way, so the worst that one line can cost has to fit.
    if (hasLineOver(bytes, PER_PAGE.steps / this.#pattern.size)) return undefined;
    const search = new LineSearch(this.#pattern, this.#query, PER_PAGE);
    search.push(bytes);
    search.end();
    this.#budget.spend("steps", search.cost.steps);
    this.#budget.spend("characters", search.cost.characters);
    return search.isDone ? search.lines : undefined;
  }

  #read({ ino, size, extents, backlog }: EntryHead): Uint8Array | undefined {
    if (size > LIMITS.inlineWriteBytes) return undefined;
    if (extents > MAX_EXTENTS || (extents > 0 && backlog !== size)) return undefined;
    this.#budget.spend("rows", 1 + extents);
    this.#budget.spend("bytes", size);
    const bytes = new Uint8Array(size);
    if (extents === 0) bytes.set(this.#deps.entries.require(ino).data);
    for (const { offset, data } of extents > 0 ? this.#deps.extents.overlapping(ino) : []) {
      if (!data) return undefined;
      bytes.set(data, offset);
    }
    return bytes;
  }
}

function hasLineOver(bytes: Uint8Array, length: number): boolean {
  for (let start = 0; bytes.length - start > length; ) {
    const end = bytes.lastIndexOf(NEWLINE, start + length);
    if (end < start) return true;
    start = end + 1;
  }
  return false;
}
