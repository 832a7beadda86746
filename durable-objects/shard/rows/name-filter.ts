import { childSlot } from "../../../protocol/format/slots.ts";

/** With 4,000 names in it, one in seven of the others seems to be there too. */
const BITS = 16_384;

/**
 * A Bloom filter of all the names that a directory has had. It shows that a name is free without a
 * query, which is what a run of creates asks. It is never stored.
 */
export class NameFilter {
  /** Its cost in the V8 heap. */
  static readonly BYTES = BITS / 8 + 256;
  readonly #bits = new Uint8Array(BITS / 8);

  constructor(keys: Iterable<string>) {
    for (const key of keys) this.add(key);
  }

  add(key: string): void {
    const hash = childSlot(1, key);
    this.#set(hash % BITS);
    this.#set((hash >>> 16) % BITS);
  }

  mayHave(key: string): boolean {
    const hash = childSlot(1, key);
    return this.#has(hash % BITS) && this.#has((hash >>> 16) % BITS);
  }

  #has(bit: number): boolean {
    return ((this.#bits[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
  }

  #set(bit: number): void {
    this.#bits[bit >> 3] = (this.#bits[bit >> 3] ?? 0) | (1 << (bit & 7));
  }
}
