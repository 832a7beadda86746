/**
 * The Bloom filter behind a source's summary. Filters are stored, so the hashes and the choice of
 * bits never change.
 */

import { childSlot } from "../../../protocol/format/slots.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";

/** With `PROBES`, this gives a full filter about one false positive in a thousand. */
const BITS_PER_ITEM = 15;
/** How many bits each item sets. It is part of the stored format. */
const PROBES = 8;

/** Two independent hashes, from which all the probes follow. */
export type Hashes = readonly [number, number];

export function hashesOf(text: string): Hashes {
  return [childSlot(1, text), childSlot(0x9e3779b9, text)];
}

/** A set that may claim an item which it lacks, but never denies one that it has. */
export class BloomFilter {
  readonly bits: Bytes;

  /** An empty filter for this many items, with some room for those that are added later. */
  static for(items: number): BloomFilter {
    return new BloomFilter(new Uint8Array(Math.ceil(((items + 256) * BITS_PER_ITEM) / 8)));
  }

  constructor(bits: Bytes) {
    this.bits = bits;
  }

  add(hashes: Hashes): void {
    for (const bit of this.#probes(hashes)) {
      this.bits[bit >> 3] = (this.bits[bit >> 3] ?? 0) | (1 << (bit & 7));
    }
  }

  mayHave(hashes: Hashes): boolean {
    return this.#probes(hashes).every((bit) => (this.bits[bit >> 3] ?? 0) & (1 << (bit & 7)));
  }

  #probes([first, step]: Hashes): number[] {
    const size = 8 * this.bits.length;
    return Array.from({ length: PROBES }, (_, probe) => (first + probe * step + probe ** 3) % size);
  }
}
