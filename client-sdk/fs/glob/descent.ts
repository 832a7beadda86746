import type { ErrorCode } from "../../../protocol/model/errors.ts";
import { keyOf } from "../../../protocol/model/path.ts";
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import type { Router } from "../../routing/router.ts";
import { join, type Listing } from "../walk/listing.ts";
import { listTree } from "../walk/tree.ts";

/** A path that fails with one of these leads nowhere, and so has no matches. */
export const LEADS_NOWHERE: ErrorCode[] = ["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG"];

/** A whole directory, and the state with which it was entered. */
export interface Reached<State> {
  state: State;
  /** It is undefined, and there are no entries, if the directory has gone. */
  ino?: number;
  entries: ListedEntry[];
  /** Has the walk list a subdirectory too. */
  enter(name: string, state: State): void;
}

/** The walk below a globstar. It lists only the directories that its user enters. */
export class Descent<State> {
  readonly top: string;
  readonly #listings: AsyncGenerator<Listing, void>;
  /** The directories that have been entered and not listed yet, by their keys below the top. */
  readonly #entered = new Map<string, State>();

  constructor(router: Router, top: string, state: State) {
    this.top = top;
    this.#entered.set("", state);
    const enters = (below: string) => this.#entered.has(keyOf(below));
    this.#listings = listTree(router, top, { wants: "names", enters, skips: LEADS_NOWHERE });
  }

  get isDone(): boolean {
    return this.#entered.size === 0;
  }

  /** Gives each directory that has been entered once, and then nothing. */
  async next(): Promise<Reached<State> | undefined> {
    let entries: ListedEntry[] = [];
    for (;;) {
      const { value: listing } = await this.#listings.next();
      if (!listing) return this.#take(this.#entered.keys().next().value ?? "", { entries: [] });
      if (listing.isFirst) entries = [];
      entries.push(...listing.entries);
      if (listing.isLast) return this.#take(keyOf(listing.below), { ino: listing.ino, entries });
    }
  }

  /** Stops the walk from fetching ahead. */
  close(): void {
    this.#listings.return().catch(() => {});
  }

  #take(below: string, found: Pick<Reached<State>, "ino" | "entries">): Reached<State> | undefined {
    const state = this.#entered.get(below);
    if (state === undefined) return undefined;
    this.#entered.delete(below);
    const enter = (name: string, inner: State) =>
      this.#entered.set(join(below, keyOf(name)), inner);
    return { ...found, state, enter };
  }
}
