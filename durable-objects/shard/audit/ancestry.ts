import type { Directory } from "../../../protocol/format/inode.ts";
import { DETACHED, ROOT_ID, type SkeletonReader } from "../rows/skeleton.ts";
import type { SplitPhase } from "../rows/split-phase.ts";

/**
 * Tells where rows are in the tree, and remembers it for one call of an audit. It ends even on a
 * damaged skeleton whose parents form a cycle.
 */
export class Ancestry {
  readonly #skeleton: SkeletonReader;
  /** Whether a directory here may be cut off from the root, by a remove or by a split. */
  readonly #hasLooseEnds: boolean;
  /** Whether each directory that was visited leads to the root. */
  readonly #verdicts = new Map([[ROOT_ID, true]]);

  constructor({
    skeleton,
    split,
  }: { skeleton: SkeletonReader; split: Pick<SplitPhase, "current"> }) {
    this.#skeleton = skeleton;
    this.#hasLooseEnds = split.current !== undefined || skeleton.hasChildren(DETACHED);
  }

  /**
   * Whether a directory hangs from the root. It follows the parents only if some directory may be
   * cut off, and visits none twice.
   */
  isInTree(id: number): boolean {
    return this.#hasLooseEnds ? this.#leadsToRoot(id) : this.#skeleton.get(id) !== undefined;
  }

  keysOf(row: Pick<Directory, "ino" | "parent" | "key">): string[] | undefined {
    if (row.ino !== ROOT_ID && !this.#leadsToRoot(row.parent)) return undefined;
    const keys: string[] = [];
    for (let at = row; at.ino !== ROOT_ID; at = this.#skeleton.require(at.parent))
      keys.push(at.key);
    return keys.reverse();
  }

  #leadsToRoot(id: number): boolean {
    const climbed: number[] = [];
    let at: number | undefined = id;
    for (; at !== undefined && !this.#verdicts.has(at); at = this.#skeleton.get(at)?.parent) {
      // Each is set to false on the way up, so that a cycle ends the climb with a no.
      this.#verdicts.set(at, false);
      climbed.push(at);
    }
    if (at === undefined || !this.#verdicts.get(at)) return false;
    for (const below of climbed) this.#verdicts.set(below, true);
    return true;
  }
}
