/**
 * A slot is the number by which a directory is placed on a shard. A directory keeps its slot for
 * life, and the ranges of a volume's shards cover every hashed slot exactly once.
 */

export const ROOT_SLOT = 0;
export const MAX_SLOT = 2 ** 32 - 1;
/** The greatest shard depth. A shard's index has to fit the top bits of its inode numbers. */
export const MAX_DEPTH = 16;

/** A mount has one slot, above all that a hash gives, which every directory in it shares. */
export function mountSlot(mount: number): number {
  return MAX_SLOT + 1 + mount;
}

export function isMountSlot(slot: number): boolean {
  return slot > MAX_SLOT;
}

export function mountOfSlot(slot: number): number {
  return slot - mountSlot(0);
}

/**
 * The slot that a new directory gets, for life: FNV-1a over the key's UTF-16 units, seeded by the
 * parent's slot, then MurmurHash3's finaliser, because shards are chosen by the low bits.
 * Part of the stored format.
 */
export function childSlot(parentSlot: number, key: string): number {
  if (isMountSlot(parentSlot)) return parentSlot;
  let hash = parentSlot ^ 0x811c9dc5;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

/**
 * A shard owns the slots whose low `depth` bits are its `index`. A range is passed between objects,
 * so its fields never change.
 */
export interface SlotRange {
  index: number;
  depth: number;
}

function lowBits(slot: number, depth: number): number {
  return slot & ((1 << depth) - 1);
}

export function covers(range: SlotRange, slot: number): boolean {
  return lowBits(slot, range.depth) === range.index;
}

/** The half that a shard gives to a new one when it splits. */
export function otherHalf({ index, depth }: SlotRange): SlotRange {
  return { index: index + 2 ** depth, depth: depth + 1 };
}

/**
 * What a caller knows of a volume's shards. It may be out of date, in which case the shard that it
 * names answers `wrongShard` with its true range.
 */
export class ShardMap {
  #baseDepth: number;
  readonly #depths = new Map<number, number>();

  constructor(baseDepth = 0) {
    this.#baseDepth = baseDepth;
  }

  shardOf(slot: number): number {
    let depth = this.#baseDepth;
    while (this.#depthOf(lowBits(slot, depth)) > depth) depth++;
    return lowBits(slot, depth);
  }

  /** Records the range that a shard has reported, and the shard depth its volume started at. */
  learn(range: SlotRange, baseDepth = 0): void {
    this.#baseDepth = Math.max(this.#baseDepth, baseDepth);
    if (range.depth > this.#depthOf(range.index)) this.#depths.set(range.index, range.depth);
  }

  forgetAll(): void {
    this.#baseDepth = 0;
    this.#depths.clear();
  }

  /** Every known shard. Between them they cover all slots, as far as this map can tell. */
  shards(): number[] {
    const found = Array.from({ length: 2 ** this.#baseDepth }, (_, index) => index);
    for (const index of found) {
      const bornAt = Math.max(this.#baseDepth, 32 - Math.clz32(index));
      for (let depth = bornAt; depth < this.#depthOf(index); depth++)
        found.push(index + 2 ** depth);
    }
    return found;
  }

  #depthOf(index: number): number {
    return this.#depths.get(index) ?? this.#baseDepth;
  }
}
