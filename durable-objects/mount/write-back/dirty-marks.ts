import type { Entry } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { Effect, FileEdit, Footprint, Observer } from "../../shard/embedded.ts";
import { liveStateOf } from "../../shard/embedded.ts";
import type { Reconciler } from "../discovery/reconciler.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Freshness } from "../state/freshness.ts";
import { type KeptMetadata, stampOf } from "../state/journal.ts";
import type { KeptDirectories } from "../state/kept.ts";
import { split } from "../state/paths.ts";
import type { MountTree } from "../state/tree.ts";

interface Deps {
  tree: Pick<MountTree, "pathOf">;
  dirty: DirtyPaths;
  kept: Pick<KeptDirectories, "add" | "forgetAtOrBelow">;
  freshness: Pick<Freshness, "noteListed" | "forgetBelow">;
  reconciler: Pick<Reconciler, "uncover">;
}

/**
 * The observer that marks a path dirty when a change has to be written back. It runs in the shard's
 * transaction, so a change and its mark are stored together or not at all.
 */
export class DirtyMarks implements Observer {
  /**
   * How many effects have changed what the sources should hold. `Mount` checks calls against it.
   */
  count = 0;
  readonly #deps: Deps;
  /**
   * The metadata that the calls under way have fetched, for the files that they will edit or move.
   */
  readonly #fetched = new Set<KeptMetadata>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Runs a call whose file should keep this metadata of its object. */
  withMetadata<T>(metadata: KeptMetadata | undefined, run: () => T): T {
    if (metadata) this.#fetched.add(metadata);
    try {
      return run();
    } finally {
      if (metadata) this.#fetched.delete(metadata);
    }
  }

  observe({ origin }: Footprint, effects: readonly Effect[]): void {
    if (origin === "source") return;
    for (const effect of effects) {
      const path = this.#pathOf(effect.entry);
      switch (effect.kind) {
        case "created":
          this.#created(path, effect);
          break;
        case "edited":
          this.#edited(path, effect);
          break;
        case "moved":
          this.#moved(path, effect);
          break;
        case "removed":
          this.#removed(path, effect.entry);
          // A name below a directory that is being removed has no parent to keep, and uncovers
          // nothing.
          if (origin !== "subtree") this.#vacated(path);
          break;
        default:
          effect satisfies never;
      }
    }
  }

  #created(path: string, { entry, edit }: EffectOf<"created">): void {
    const { kept, freshness } = this.#deps;
    if (entry.kind === "directory") {
      // A bucket has no empty directories, so there is nothing to write back, and nothing to list.
      this.count++;
      freshness.noteListed(path);
      kept.add(path);
      return;
    }
    this.#mark(path, undefined);
    kept.add(split(path).directory);
    this.#takeMetadata(path, entry, edit);
  }

  #edited(path: string, { before, entry, edit }: EffectOf<"edited">): void {
    const { dirty } = this.#deps;
    const { edits = [], live } = edit;
    if (edits.length > 0) {
      this.#mark(path, before);
      const isReplaced = edits[0] === 0;
      dirty.setMetadata(path, isReplaced ? undefined : this.#metadataOf(path, before));
      this.#takeMetadata(path, entry, edit);
    } else if (live && isClosed(entry) && dirty.find(path)?.failures) {
      // The write-back backed off while the live file was open, and need wait no longer.
      dirty.makeDue(path);
    }
  }

  #moved(to: string, { before }: EffectOf<"moved">): void {
    const { dirty, kept } = this.#deps;
    invariant(before.kind === "file", "only files are renamed in a mount");
    const from = this.#pathOf(before);
    this.#mark(from, before);
    this.#vacated(from);
    this.#mark(to, undefined);
    kept.add(split(to).directory);
    const metadata = this.#metadataOf(from, before);
    dirty.setMetadata(from, undefined);
    dirty.setMetadata(to, metadata);
    dirty.noteRename(from, to);
  }

  #removed(path: string, entry: Entry): void {
    const { dirty, freshness, kept } = this.#deps;
    this.#mark(path, entry);
    dirty.setMetadata(path, undefined);
    if (entry.kind !== "directory") return;
    dirty.noteDirectoryRemoved(path);
    freshness.forgetBelow(path);
    kept.forgetAtOrBelow(path);
  }

  /**
   * A name has become free. Its directory stays even if it is empty now, and a hidden file may
   * show.
   */
  #vacated(path: string): void {
    this.#deps.kept.add(split(path).directory);
    this.#deps.reconciler.uncover(path);
  }

  #mark(path: string, before: Entry | undefined): void {
    this.count++;
    this.#deps.dirty.mark(path, before);
  }

  /** What the object of a file carried before its first change that has yet to be written back. */
  #metadataOf(path: string, file: Entry): KeptMetadata | undefined {
    const stamp = stampOf(file);
    const fetched = [...this.#fetched].find(({ holds }) => holds === stamp);
    return this.#deps.dirty.journalOf(path).metadata ?? fetched;
  }

  /** A file that is moved here from another mount brings its object's metadata along. */
  #takeMetadata(path: string, file: Entry, { metadata }: FileEdit = {}): void {
    if (!metadata) return;
    const { name: key, fields } = metadata;
    this.#deps.dirty.setMetadata(path, { holds: stampOf(file), key, fields });
  }

  #pathOf(entry: Entry): string {
    const path = this.#deps.tree.pathOf(entry);
    invariant(path !== undefined, "a change happens in a directory of the tree");
    return path;
  }
}

type EffectOf<Kind extends Effect["kind"]> = Extract<Effect, { kind: Kind }>;

function isClosed(file: Entry): boolean {
  return liveStateOf(file, file.ctime)?.state === "closed";
}
