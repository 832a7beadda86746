/**
 * A shard's in-memory cache of its rows, and the memory budget that all such caches share. The trie
 * is never stale: each write of a row updates it, and a rollback or a split clears it.
 */

import type { Directory, Entry } from "../../../protocol/format/inode.ts";
import { LIMITS } from "../../../protocol/model/limits.ts";
import { keyOf, positionIn } from "../../../protocol/model/path.ts";
import type { ListedEntry } from "../../../protocol/wire/results.ts";
import { NameFilter } from "./name-filter.ts";

/** Rough costs in the V8 heap, on the high side. An edge is one name in a node's map or listing. */
const NODE_BYTES = 816;
const EDGE_BYTES = 80;
const ENTRY_BYTES = 496;
/** When memory is tight, one in this many entries that were read is kept. Popular ones soon are. */
const ADMIT_ONE_IN = 8;

/** The memory that the tries of one isolate share. When it runs out, the biggest trie shrinks. */
export class MemoryBudget {
  #limitBytes: number;
  readonly #tries = new Set<Trie>();
  #usedBytes = 0;

  constructor(limitBytes: number) {
    this.#limitBytes = limitBytes;
  }

  get usedBytes(): number {
    return this.#usedBytes;
  }

  /** Whether it is at least as full as an eviction leaves it. */
  get isTight(): boolean {
    return this.#usedBytes > 0.7 * this.#limitBytes;
  }

  /** Records that a trie has grown by `bytes`, or shrunk if that is negative. */
  charge(trie: Trie, bytes: number): void {
    this.#usedBytes += bytes;
    if (trie.bytes > 0) this.#tries.add(trie);
    else this.#tries.delete(trie);
    if (bytes > 0) this.#enforce();
  }

  resize(limitBytes: number): void {
    this.#limitBytes = limitBytes;
    this.#enforce();
  }

  #enforce(): void {
    while (this.#usedBytes > this.#limitBytes) {
      [...this.#tries].reduce((a, b) => (b.bytes > a.bytes ? b : a)).shrink();
    }
  }
}

/** One cached directory. Its entries are evicted together. */
interface Node {
  directory: Directory;
  /** The ids of its subdirectories in the skeleton, by key. Null records that there is none. */
  children: Map<string, number | null>;
  entries: Map<string, Entry | null>;
  /**
   * For a directory that has been cached since it was made, which names it may have: only those in
   * `entries`, or after their eviction those that a filter holds.
   */
  names: "cached" | NameFilter | undefined;
  /** The whole directory's names, if they fit one page. */
  listing: ListedEntry[] | undefined;
  bytes: number;
  /** Whether it was looked up since eviction last passed it. */
  used: boolean;
}

/**
 * The cache of a shard's skeleton and entries. A lookup gives undefined for "not cached" and null
 * for "known to be absent". A setter does nothing if the directory that it concerns is not cached.
 */
export class Trie {
  readonly #budget: MemoryBudget;
  readonly #nodes = new Map<number, Node>();
  #bytes = 0;
  #lookups = 0;
  #hits = 0;
  #offers = 0;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** The share of lookups of entries and listings that were hits, since the object woke. */
  get hitRate(): number | null {
    return this.#lookups > 0 ? Math.round((1000 * this.#hits) / this.#lookups) / 1000 : null;
  }

  directory(id: number): Directory | undefined {
    const node = this.#nodes.get(id);
    if (node) node.used = true;
    return node?.directory;
  }

  child(parent: number, key: string): number | null | undefined {
    return this.#nodes.get(parent)?.children.get(key);
  }

  entry(parent: number, key: string): Entry | null | undefined {
    const node = this.#nodes.get(parent);
    const entry = node?.entries.get(key);
    if (entry !== undefined || !node?.names) return this.#counted(entry);
    return this.#counted(node.names !== "cached" && node.names.mayHave(key) ? undefined : null);
  }

  listing(id: number): ListedEntry[] | undefined {
    return this.#counted(this.#nodes.get(id)?.listing);
  }

  setDirectory(directory: Directory): void {
    const known = this.#nodes.get(directory.ino);
    if (known) {
      known.directory = directory;
      return;
    }
    const node: Node = {
      directory,
      children: new Map(),
      entries: new Map(),
      names: undefined,
      listing: undefined,
      bytes: 0,
      used: true,
    };
    this.#nodes.set(directory.ino, node);
    this.#charge(node, NODE_BYTES + 2 * directory.key.length);
  }

  /** Records that a directory has just been made, so that each name it gets will pass here. */
  setEmpty(id: number): void {
    const node = this.#nodes.get(id);
    if (node) node.names = "cached";
  }

  dropDirectory(id: number): void {
    const node = this.#nodes.get(id);
    if (!node) return;
    this.#nodes.delete(id);
    this.#charge(node, -node.bytes);
  }

  setChild(parent: number, key: string, id: number | null): void {
    const node = this.#nodes.get(parent);
    if (!node) return;
    const isNew = !node.children.has(key);
    node.children.set(isNew ? ownCopy(key) : key, id);
    if (isNew) this.#charge(node, edgeBytes(key));
  }

  /** As `setEntry`, for what was only read. A scan of cold files then evicts little. */
  offerEntry(parent: number, key: string, entry: Entry | null): void {
    if (this.#budget.isTight && ++this.#offers % ADMIT_ONE_IN !== 0) return;
    this.setEntry(parent, key, entry);
  }

  setEntry(parent: number, key: string, entry: Entry | null): void {
    const node = this.#nodes.get(parent);
    if (!node) return;
    if (entry && node.names instanceof NameFilter) node.names.add(key);
    const old = node.entries.get(key);
    node.entries.set(old === undefined ? ownCopy(key) : key, entry);
    this.#charge(node, entryBytes(entry) - (old === undefined ? -edgeBytes(key) : entryBytes(old)));
  }

  setListing(id: number, listing: ListedEntry[] | undefined): void {
    const node = this.#nodes.get(id);
    if (!node || node.listing === listing) return;
    const growth = listingBytes(listing) - listingBytes(node.listing);
    node.listing = listing;
    this.#charge(node, growth);
  }

  /** Updates one name in a cached listing, so that the listing need not be read again. */
  relist(id: number, key: string, entry: Entry | null): void {
    const node = this.#nodes.get(id);
    if (!node?.listing) return;
    const { listing } = node;
    if (entry && listing.length >= LIMITS.listPageEntries) {
      this.setListing(id, undefined);
      return;
    }
    const position = positionIn(listing, key);
    const old = listing[position];
    const removed = old && keyOf(old.name) === key ? [old] : [];
    const added = entry ? [{ name: entry.name, kind: entry.kind }] : [];
    node.listing = listing.toSpliced(position, removed.length, ...added);
    this.#charge(node, listingBytes(added) - listingBytes(removed));
  }

  /**
   * Evicts a quarter of its memory, by the clock algorithm: a used directory gets a second chance.
   * A directory first loses its entries, and its own row only if it has none. Every path needs those
   * rows, and they are few.
   */
  shrink(): void {
    const target = this.#bytes * 0.75;
    while (this.#bytes > target) {
      for (const [id, node] of this.#nodes) {
        if (node.used) node.used = false;
        else if (node.entries.size > 0) this.#dropEntries(id, node);
        else this.dropDirectory(id);
        if (this.#bytes <= target) return;
      }
    }
  }

  afterRollback(): void {
    this.clear();
  }

  clear(): void {
    for (const id of this.#nodes.keys()) this.dropDirectory(id);
  }

  /** The directory goes to the back of the queue. */
  #dropEntries(id: number, node: Node): void {
    let bytes = 0;
    for (const [key, entry] of node.entries) bytes += edgeBytes(key) + entryBytes(entry);
    if (node.names === "cached" && bytes > 2 * NameFilter.BYTES) {
      node.names = new NameFilter(node.entries.keys());
      bytes -= NameFilter.BYTES;
    } else if (node.names === "cached") {
      node.names = undefined;
    }
    node.entries = new Map();
    this.#nodes.delete(id);
    this.#nodes.set(id, node);
    this.#charge(node, -bytes);
  }

  #counted<Found>(found: Found): Found {
    this.#lookups++;
    if (found !== undefined) this.#hits++;
    return found;
  }

  #charge(node: Node, bytes: number): void {
    node.bytes += bytes;
    this.#bytes += bytes;
    this.#budget.charge(this, bytes);
  }
}

/**
 * Copies a name. In V8, a slice of 13 characters or more keeps the whole path that it was cut from
 * in memory.
 */
export function ownCopy(name: string): string {
  return name.length < 13 ? name : (JSON.parse(JSON.stringify(name)) as string);
}

function edgeBytes(key: string): number {
  return EDGE_BYTES + 2 * key.length;
}

function entryBytes(entry: Entry | null): number {
  return entry ? ENTRY_BYTES + 2 * entry.name.length + entry.data.length : 0;
}

function listingBytes(listing: ListedEntry[] | undefined): number {
  return listing?.reduce((sum, { name }) => sum + edgeBytes(name), 0) ?? 0;
}
