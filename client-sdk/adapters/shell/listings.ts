/** The listings that a shell has met lately. They may be stale, since they only pick what to prefetch. */
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import { join } from "../../fs/directories.ts";
import { contains, split } from "../../node-api/lexical-paths.ts";

/** An entry of a listing, by its whole path. */
export interface Named {
  path: string;
  kind: ListedEntry["kind"];
}

interface Listing {
  entries: readonly ListedEntry[];
  positions: Map<string, number>;
}

const MAX_NAMES = 16_384;

export class Listings {
  readonly #all = new Map<string, Listing>();
  #names = 0;

  get isFull(): boolean {
    return this.#names >= MAX_NAMES;
  }

  /** When it is full, it keeps only the directories above this one, which a walk has yet to finish. */
  add(directory: string, entries: readonly ListedEntry[]): void {
    this.#delete(directory);
    if (this.isFull) {
      for (const other of this.#all.keys()) if (!contains(other, directory)) this.#delete(other);
    }
    const positions = new Map(entries.map(({ name }, position) => [name, position]));
    this.#all.set(directory, { entries, positions });
    this.#names += 1 + entries.length;
  }

  has(directory: string): boolean {
    return this.#all.has(directory);
  }

  /** Whether the listing of the path's directory has it. */
  names(path: string): boolean {
    const { parent, name } = split(path);
    return this.#all.get(parent)?.positions.has(name) ?? false;
  }

  /** What a depth-first walk meets from this path on, as far as it has been listed. */
  *from(path: string): Generator<Named> {
    for (let at = path, skipped = 0; this.names(at); at = split(at).parent, skipped = 1) {
      const { parent, name } = split(at);
      yield* this.below(parent, (this.#all.get(parent)?.positions.get(name) ?? 0) + skipped);
    }
  }

  *below(directory: string, start = 0): Generator<Named> {
    const entries = this.#all.get(directory)?.entries ?? [];
    for (let position = start; position < entries.length; position++) {
      const { name, kind } = entries[position] as ListedEntry;
      const path = join(directory, name);
      yield { path, kind };
      if (kind === "directory") yield* this.below(path);
    }
  }

  #delete(directory: string): void {
    const listing = this.#all.get(directory);
    if (listing) this.#names -= 1 + listing.entries.length;
    this.#all.delete(directory);
  }
}
