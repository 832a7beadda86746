/** What a scan may spend, so that no walk or search holds up the other callers of a shard. */
import { KiB, MiB } from "../../../../protocol/model/limits.ts";
import { EarlyReply } from "../../../rpc/early-reply.ts";

/** What one page may take of each. `characters` are sent, and `steps` are those of patterns. */
export const PER_PAGE = { rows: 4000, bytes: 4 * MiB, characters: 256 * KiB, steps: 2 * MiB };
/** A frame can hold many scans. Once they have spent this many pages' worth, the rest are deferred. */
const PAGES_PER_TURN = 2;

export type Resource = keyof typeof PER_PAGE;

/** The budget of all the scans in one turn. */
export class TurnBudget {
  #pages = 0;

  /** Throws the reply `deferred` if the turn has no room for another page. */
  beginPage(): PageBudget {
    if (this.#pages >= PAGES_PER_TURN) throw new EarlyReply({ kind: "deferred" });
    queueMicrotask(() => {
      this.#pages = 0;
    });
    return new PageBudget((share) => {
      this.#pages += share;
    });
  }
}

export class PageBudget {
  readonly #spent = { rows: 0, bytes: 0, characters: 0, steps: 0 };
  readonly #onSpent: (share: number) => void;
  #share = 0;

  constructor(onSpent: (share: number) => void) {
    this.#onSpent = onSpent;
  }

  get isSpent(): boolean {
    return this.#share >= 1;
  }

  spend(resource: Resource, amount: number): void {
    this.#spent[resource] += amount;
    const share = Math.max(this.#share, this.#spent[resource] / PER_PAGE[resource]);
    this.#onSpent(share - this.#share);
    this.#share = share;
  }
}
