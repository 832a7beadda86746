import type { Database } from "../../platform/database.ts";
import type { Version } from "../sources/source.ts";
import type { DirtyPaths } from "../state/dirty.ts";
import type { Freshness } from "../state/freshness.ts";
import { type Inventory, isLater, type KnownFile, segmentOf } from "../state/inventory.ts";
import { copyOf, stampOf } from "../state/journal.ts";
import type { KeptDirectories } from "../state/kept.ts";
import { split } from "../state/paths.ts";
import type { MountTree, Shown } from "../state/tree.ts";

interface Deps {
  db: Pick<Database, "transact">;
  tree: MountTree;
  inventory: Pick<Inventory, "at" | "copiesAt" | "note">;
  dirty: Pick<DirtyPaths, "find" | "isAtOrBelow" | "journalOf" | "amend">;
  freshness: Pick<Freshness, "wasListed" | "forgetBelow">;
  kept: Pick<KeptDirectories, "anyAtOrBelow">;
}

/**
 * Makes the tree show what the inventory says that the sources hold. It never touches a dirty path,
 * whose changes have yet to be written back.
 */
export class Reconciler {
  readonly #deps: Deps;

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  /** Brings one name up to date. A directory in any source hides a file of its name. */
  reconcile(path: string): void {
    const { tree, inventory, dirty, freshness, kept } = this.#deps;
    const { directory: above } = split(path);
    const parent = tree.directoryAt(above);
    if (!parent || dirty.isAtOrBelow(path)) return;
    const { directories, files } = inventory.at(path);
    const [directory, file] = [directories[0], files[0]];
    const entry = tree.entryAt(path);
    if (entry?.kind === "directory") {
      if (directory || kept.anyAtOrBelow(path)) return;
      freshness.forgetBelow(path);
    } else if (entry && file && !directory) {
      const isSame = file.size === 0 ? entry.size === 0 : tree.foreignBlobOf(entry) === file.blob;
      if (!isSame) tree.showVersion(path, entry, file);
      return;
    }
    const shown = directory ? { name: segmentOf(directory.key) } : file && shownFile(file);
    // A name counts as new only in a directory that was listed. Elsewhere it may be an old one.
    if (entry || (shown && freshness.wasListed(above))) tree.show(path, parent, shown);
    else if (shown) tree.discover(path, parent, shown, file?.mtime);
  }

  /**
   * Shows a file that a removed directory used to hide, without waiting for the write-back. A write
   * to the name then replaces a file that its caller could see.
   */
  uncover(path: string): void {
    const { db, tree, inventory, dirty } = this.#deps;
    const parent = tree.directoryAt(split(path).directory);
    if (!parent || tree.entryAt(path) || !dirty.find(path)) return;
    const { wasDirectory, targets } = dirty.journalOf(path);
    const { files } = inventory.at(path);
    const [first] = files;
    if (!wasDirectory || targets.length > 0 || !first) return;
    db.transact(() => {
      tree.uncover(path, parent, shownFile(first));
      const holds = stampOf(tree.fileAt(path));
      const copies = files.filter(({ blob }) => blob === first.blob).map((it) => copyOf(it, holds));
      dirty.amend(path, (journal) => journal.targets.push(...copies));
    });
  }

  /**
   * Records an object that was seen with its known etag. A later time means that the same bytes
   * have been uploaded again.
   */
  noteSeenAgain(path: string, known: KnownFile, { mtime }: Version): void {
    const { tree, inventory, dirty } = this.#deps;
    const { source, key, modified, blob } = known;
    if (modified !== null && !isLater(mtime, modified)) return;
    const version = { ...known, mtime: modified === null ? known.mtime : mtime };
    inventory.note(path, source, { key, version }, { blob, modified: mtime });
    if (modified === null || inventory.copiesAt(path)[0]?.blob !== blob) return;
    const file = tree.fileAt(path);
    if (file && !dirty.find(path)) tree.showUpload(path, file, mtime);
  }
}

function shownFile(object: KnownFile): Shown {
  return { name: segmentOf(object.key), object };
}
