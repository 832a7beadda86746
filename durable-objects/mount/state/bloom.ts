import { childSlot } from "../../../protocol/format/slots.ts";
import type { Bytes } from "../../../protocol/model/bytes.ts";

/** For about one false positive in two thousand. Both are part of the stored format. */
const BITS_PER_ITEM = 15;
const PROBES = 8;

/** Two independent hashes, from which all the probes follow. */
export type Hashes = readonly [number, number];

export function hashesOf(text: string): Hashes {
  return [childSlot(1, text), childSlot(0x9e3779b9, text)];
}

/** A set that may say yes wrongly, and never no. */
export class BloomFilter {
  readonly bits: Bytes;

  /** With some room for what is added later. */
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
