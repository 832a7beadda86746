/** What a shard has to know about each kind of change in a plan. */

import type { Change, ChangeOf } from "../../plans/changes.ts";
import type { InodeRows } from "../../plans/inode-rows.ts";
import type { Editor } from "../change/changer.ts";
import type { Growth, Target } from "../change/proposal.ts";

/** What comes with a plan when it is staged. */
export interface Supplies {
  /** The tokens of the DAV locks that the caller holds. */
  tokens: readonly string[];
  /** The rows of the entries that are moving to this shard. */
  arriving: readonly InodeRows[];
}

/**
 * No field is optional, so a new kind has to decide each. Null says that there is nothing to do.
 */
export interface ChangeKind<Of extends Change> {
  /**
   * The path that the guards check and the observers hear of. It is asked before the change is
   * applied.
   */
  target: ((change: Of) => Target | undefined) | null;
  /**
   * Does whatever can fail, so that `apply` cannot, and adds what the change needs to `growth`.
   * Nothing that it stores is visible yet.
   */
  stage: ((change: Of, growth: Growth, supplies: Supplies) => void) | null;
  /** Undoes what `stage` has stored, when the commit attempt is aborted. */
  unstage: ((change: Of) => void) | null;
  apply: ((change: Of, editor: Editor) => void) | null;
}

export type ChangeKinds<Kinds extends Change["kind"] = Change["kind"]> = {
  [Kind in Kinds]: ChangeKind<ChangeOf<Kind>>;
};
