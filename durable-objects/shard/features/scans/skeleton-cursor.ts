import type { Directory } from "../../../../protocol/format/inode.ts";
import type { Keys } from "../../../../protocol/model/keys.ts";
import type { Skeleton } from "../../rows/skeleton.ts";
import type { PageBudget } from "./budget.ts";

export type SkeletonRow = Pick<Directory, "ino" | "key" | "slot">;
export type ScannedSkeleton = Pick<Skeleton, "child" | "childrenAfter">;

const ROWS_AT_ONCE = 64;

/** A directory whose children the cursor is going through. */
interface Level {
  ino: number;
  /** The child that the cursor is at, or below. */
  key: string;
  /** The children after that one which have been read, in reverse order. */
  ahead: SkeletonRow[];
  hasMore: boolean;
}

/** Goes through the rows of the skeleton below a directory, depth first and in key order. */
export class SkeletonCursor {
  readonly #skeleton: ScannedSkeleton;
  readonly #budget: PageBudget;
  readonly #levels: Level[] = [];
  #row: SkeletonRow | undefined;

  /** It starts at the row with the keys `from` below the top, or else at the first one after that. */
  constructor(skeleton: ScannedSkeleton, budget: PageBudget, top: SkeletonRow, from: Keys) {
    this.#skeleton = skeleton;
    this.#budget = budget;
    this.#row = top;
    for (const key of from) {
      this.#levels.push({ ino: this.#row.ino, key, ahead: [], hasMore: true });
      this.#row = skeleton.child(this.#row.ino, key);
      budget.spend("rows", 2);
      if (!this.#row) break;
    }
    if (!this.#row) this.skip();
  }

  /** It is undefined after the last. */
  get row(): SkeletonRow | undefined {
    return this.#row;
  }

  /** The row's path below the top. */
  get keys(): string[] {
    return this.#levels.map(({ key }) => key);
  }

  /** Moves to the next row, which is this one's first child if it has any. */
  enter(): void {
    if (this.#row) this.#levels.push({ ino: this.#row.ino, key: "", ahead: [], hasMore: true });
    this.skip();
  }

  /** Moves to the next row that is not below this one. */
  skip(): void {
    this.#row = undefined;
    for (let level = this.#levels.at(-1); level; level = this.#levels.at(-1)) {
      if (level.ahead.length === 0 && level.hasMore) this.#readAhead(level);
      this.#row = level.ahead.pop();
      if (this.#row) {
        level.key = this.#row.key;
        return;
      }
      this.#levels.pop();
    }
  }

  #readAhead(level: Level): void {
    level.ahead = this.#skeleton.childrenAfter(level.ino, level.key, ROWS_AT_ONCE).reverse();
    level.hasMore = level.ahead.length === ROWS_AT_ONCE;
    this.#budget.spend("rows", 1 + level.ahead.length);
  }
}
