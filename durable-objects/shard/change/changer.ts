import { invariant } from "../../../protocol/model/invariant.ts";
import type { Database } from "../../platform/database.ts";
import type { Directories } from "../namespace/directories.ts";
import type { Effect, Effects } from "../namespace/effects.ts";
import type { Files } from "../namespace/files.ts";
import type { SplitPhase } from "../rows/split-phase.ts";
import type { Xattrs } from "../rows/xattrs.ts";
import type { Footprint, Growth, Guard, Observer, Proposal } from "./proposal.ts";

/** The means to edit the tree. Only a change is handed them. */
export interface Editor {
  files: Omit<Files, "reclaim">;
  directories: Omit<Directories, "prune">;
  xattrs: Pick<Xattrs, "set" | "insert" | "remove">;
}

interface Deps {
  db: Pick<Database, "transact">;
  split: Pick<SplitPhase, "isPaused">;
  effects: Effects;
  editor: Editor;
  /** They run in this order. */
  guards: readonly Guard[];
  quota: { requireGrowth(growth: Growth): void };
  observers: readonly Observer[];
}

/**
 * The one way to change what callers can see of a shard: the guards, then the edit, then the
 * observers, all in one SQLite transaction. If anything throws, nothing has changed.
 *
 * Two-phase commit calls the two halves apart: `guard` before it votes, and `perform` when it hears
 * the decision. Its path locks keep the guards' verdict true in between.
 */
export class Changer {
  readonly #deps: Deps;
  readonly #observers: Observer[];

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#observers = [...deps.observers];
  }

  change<T>(proposal: Proposal, edit: (editor: Editor) => T): T {
    return this.#deps.db.transact(() => {
      this.guard(proposal);
      return this.perform(proposal, edit);
    });
  }

  guard(proposal: Proposal): void {
    const { guards, quota } = this.#deps;
    for (const guard of guards) guard.check(proposal);
    if (proposal.stage) quota.requireGrowth(proposal.stage());
  }

  perform<T>(footprint: Footprint, edit: (editor: Editor) => T): T {
    const { db, split, effects, editor } = this.#deps;
    invariant(!split.isPaused, "nothing changes while a split has paused the shard");
    return db.transact(() => {
      const done: Effect[] = [];
      const result = effects.collect(done, () => edit(editor));
      assertDeclared(footprint, done);
      for (const observer of this.#observers) observer.observe(footprint, done);
      return result;
    });
  }

  /** Adds an observer later. A mount needs this, since it is built after its shard. */
  addObserver(observer: Observer): void {
    this.#observers.push(observer);
  }
}

/** An entry that changed without being a target would have got past the guards and the watchers. */
function assertDeclared({ targets, origin }: Footprint, effects: readonly Effect[]): void {
  // A name that a mount learns of for the first time is not announced.
  if (origin === "source") return;
  const names = new Set(targets.map(({ keys }) => keys.at(-1)));
  for (const { entry } of effects)
    invariant(names.has(entry.key), "a change declares each name that it edits");
}
