/**
 * Holds the unsent writes to one file as patches, which are sorted and never overlap. A later write
 * overwrites an earlier one in place.
 */
import type { Bytes } from "../../protocol/model/bytes.ts";

interface Patch {
  readonly offset: number;
  readonly bytes: Bytes;
}

/** Patches that touch, and so can go out as one write. */
export interface Run {
  offset: number;
  parts: Bytes[];
}

/** The memory that a patch takes beyond its bytes. */
const OVERHEAD_BYTES = 256;

export class WriteBuffer {
  readonly #patches: Patch[] = [];
  #cost = 0;

  /** What a write would add to `cost`. */
  costOf(offset: number, length: number): number {
    let cost = 0;
    for (const [from, to] of this.#gaps(offset, offset + length))
      cost += to - from + OVERHEAD_BYTES;
    return cost;
  }

  /** The memory that it holds. */
  get cost(): number {
    return this.#cost;
  }

  /** Where the last patch ends, or 0. */
  get end(): number {
    const last = this.#patches.at(-1);
    return last ? endOf(last) : 0;
  }

  /** It copies `data`, so the caller may reuse that. */
  write(offset: number, data: Uint8Array): void {
    const end = offset + data.length;
    const slice = (from: number, to: number) => data.subarray(from - offset, to - offset);
    for (const patch of this.#overlapping(offset, end)) {
      const from = Math.max(offset, patch.offset);
      patch.bytes.set(slice(from, endOf(patch)), from - patch.offset);
    }
    for (const [from, to] of [...this.#gaps(offset, end)]) {
      const patch = { offset: from, bytes: new Uint8Array(slice(from, to)) };
      this.#patches.splice(this.#firstEndingAfter(from), 0, patch);
      this.#cost += to - from + OVERHEAD_BYTES;
    }
  }

  covers(start: number, end: number): boolean {
    return this.#gaps(start, end).next().done === true;
  }

  /** Lays the patches over `target`, whose first byte is at `start`. */
  overlay(target: Uint8Array, start: number): void {
    const end = start + target.length;
    for (const { offset, bytes } of this.#overlapping(start, end)) {
      const from = Math.max(start, offset);
      target.set(bytes.subarray(from - offset, end - offset), from - start);
    }
  }

  runs(): Run[] {
    const runs: Run[] = [];
    let end = -1;
    for (const patch of this.#patches) {
      if (patch.offset === end) runs.at(-1)?.parts.push(patch.bytes);
      else runs.push({ offset: patch.offset, parts: [patch.bytes] });
      end = endOf(patch);
    }
    return runs;
  }

  *#gaps(start: number, end: number): Generator<[from: number, to: number]> {
    let position = start;
    for (const patch of this.#overlapping(start, end)) {
      if (position < patch.offset) yield [position, patch.offset];
      position = endOf(patch);
    }
    if (position < end) yield [position, end];
  }

  *#overlapping(start: number, end: number): Generator<Patch> {
    for (let index = this.#firstEndingAfter(start); ; index++) {
      const patch = this.#patches[index];
      if (!patch || patch.offset >= end) return;
      yield patch;
    }
  }

  #firstEndingAfter(position: number): number {
    let [low, high] = [0, this.#patches.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const patch = this.#patches[middle];
      if (patch && endOf(patch) <= position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

function endOf({ offset, bytes }: Patch): number {
  return offset + bytes.length;
}
