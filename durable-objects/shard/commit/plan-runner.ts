import { invariant } from "../../../protocol/model/invariant.ts";
import type { Change, Plan } from "../../plans/changes.ts";
import type { Changer } from "../change/changer.ts";
import type { Proposal, Target } from "../change/proposal.ts";
import type { ChangeKind, ChangeKinds, Supplies } from "./change-kind.ts";

/** Who wants a plan applied, and what comes with it. */
export type Author = Supplies & Pick<Proposal, "holder" | "isClaimed">;

/**
 * Runs a plan as one change of this shard. `stage` is the change's first half, with the guards and
 * all that can fail. `apply` is the second, with the edit and the observers.
 */
export class PlanRunner {
  readonly #changer: Pick<Changer, "guard" | "perform">;
  readonly #kinds: ChangeKinds;

  constructor(changer: Pick<Changer, "guard" | "perform">, kinds: ChangeKinds) {
    this.#changer = changer;
    this.#kinds = kinds;
  }

  /** During a deploy, a newer coordinator may send a kind that this shard has no code for. */
  unknownKindIn(changes: readonly Change[]): string | undefined {
    return changes.find(({ kind }) => !Object.hasOwn(this.#kinds, kind))?.kind;
  }

  stage({ changes, paths, edited = [] }: Plan, author: Author): void {
    const { tokens, holder, isClaimed = false } = author;
    const stage = () => {
      const growth = { bytes: 0, names: 0 };
      for (const change of changes) this.#kindOf(change).stage?.(change, growth, author);
      return growth;
    };
    const targets = this.#targetsOf(changes);
    this.#changer.guard({
      targets,
      subtrees: paths,
      inodes: edited,
      tokens,
      holder,
      isClaimed,
      stage,
    });
  }

  unstage(changes: readonly Change[]): void {
    for (const change of changes) this.#kindOf(change).unstage?.(change);
  }

  apply(changes: readonly Change[]): void {
    this.#changer.perform({ targets: this.#targetsOf(changes) }, (editor) => {
      for (const change of changes) this.#kindOf(change).apply?.(change, editor);
    });
  }

  #targetsOf(changes: readonly Change[]): Target[] {
    return changes.flatMap((change) => this.#kindOf(change).target?.(change) ?? []);
  }

  #kindOf(change: Change): ChangeKind<Change> {
    const kind = this.#kinds[change.kind] as ChangeKind<Change> | undefined;
    invariant(kind, "a shard votes only for kinds of change that it knows");
    return kind;
  }
}
