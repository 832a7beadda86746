import type { Directory } from "../../../protocol/format/inode.ts";
import { DETACHED, ROOT_ID, type SkeletonReader } from "../rows/skeleton.ts";
import type { SplitPhase } from "../rows/split-phase.ts";

/** Where rows are in the tree, for one turn of an audit. A damaged skeleton may lead in a circle. */
export class Ancestry {
  readonly #skeleton: SkeletonReader;
  /** Whether any directory here may be cut off from the root, to be reclaimed or cleaned up after a split. */
  readonly #hasLooseEnds: boolean;
  readonly #verdicts = new Map([[ROOT_ID, true]]);

  constructor({
    skeleton,
    split,
  }: { skeleton: SkeletonReader; split: Pick<SplitPhase, "current"> }) {
    this.#skeleton = skeleton;
    this.#hasLooseEnds = split.current !== undefined || skeleton.hasChildren(DETACHED);
  }

  /** It climbs only if there are loose ends, and then past no directory twice. */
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
      // Marked on the way up, so that a circle ends the climb with a no.
      this.#verdicts.set(at, false);
      climbed.push(at);
    }
    if (at === undefined || !this.#verdicts.get(at)) return false;
    for (const below of climbed) this.#verdicts.set(below, true);
    return true;
  }
}
