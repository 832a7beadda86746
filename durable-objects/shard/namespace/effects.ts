import type { Entry } from "../../../protocol/format/inode.ts";
import { invariant } from "../../../protocol/model/invariant.ts";
import type { ObjectMetadata } from "../../../protocol/wire/object-metadata.ts";
import type { ContentEdit } from "../contents/file-contents.ts";

/** What to do to a file. Whatever is left out stays as it is. */
export interface FileEdit {
  /** Writes and truncations, in order. With any, the file gets a new etag and mtime. */
  edits?: readonly ContentEdit[] | undefined;
  mode?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  atime?: number | undefined;
  mtime?: number | undefined;
  ttl?: number | null | undefined;
  /** The state of its live writer. A write that gives none ends the file's being live. */
  live?: string | null | undefined;
  /**
   * What the file's object is to carry, in a mount. The shard only passes it on to the observers.
   */
  metadata?: ObjectMetadata | undefined;
}

/** One thing that a change has done to an entry. */
export type Effect =
  | { kind: "created"; entry: Entry; edit?: FileEdit }
  | { kind: "edited"; before: Entry; entry: Entry; edit: FileEdit }
  | { kind: "moved"; before: Entry; entry: Entry }
  | { kind: "removed"; entry: Entry };

/**
 * Collects the effects of the change that is running, for its observers. The code that edits the
 * tree reports here, so an edit outside a change fails, and no edit can go unobserved.
 */
export class Effects {
  #collected: Effect[] | undefined;

  /** Runs `edit`, and adds what it does to `effects`. */
  collect<T>(effects: Effect[], edit: () => T): T {
    invariant(!this.#collected, "no change begins inside the edit of another");
    this.#collected = effects;
    try {
      return edit();
    } finally {
      this.#collected = undefined;
    }
  }

  /**
   * An edit that concerns no entry, such as one of a directory's own row, has no effect to give.
   */
  record(effect?: Effect): void {
    invariant(this.#collected, "the tree is edited only inside a change");
    if (effect) this.#collected.push(effect);
  }
}
