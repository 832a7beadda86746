import { concatBytes, NO_BYTES } from "../../protocol/bytes.ts";
import { MiB } from "../../protocol/limits.ts";

const BATCH_BYTES = MiB;
/** So that tiny parts cannot queue up by the million. */
const PART_OVERHEAD_BYTES = 64;

/**
 * Lets a live stream's queued writes share a round trip. A sink is handed one part at a time, but
 * a queuing strategy sees each as it is written.
 */
export class Backlog {
  readonly strategy: QueuingStrategy<unknown>;
  readonly #queued: Uint8Array[] = [];
  /** How many of the parts that the sink has yet to be handed have gone already. */
  #ahead = 0;

  constructor(toBytes: (part: unknown) => Uint8Array) {
    const size = (part: unknown) => {
      const bytes = toBytes(part);
      this.#queued.push(bytes);
      return bytes.length + PART_OVERHEAD_BYTES;
    };
    this.strategy = { highWaterMark: BATCH_BYTES, size };
  }

  /** Call it once for each part that the sink is handed. */
  takeNext(): Uint8Array {
    if (this.#ahead > 0) {
      this.#ahead--;
      return NO_BYTES;
    }
    let bytes = 0;
    const excess = this.#queued.findIndex((part) => {
      bytes += part.length;
      return bytes > BATCH_BYTES;
    });
    const parts = this.#queued.splice(0, excess < 0 ? Infinity : Math.max(1, excess));
    this.#ahead = parts.length - 1;
    return parts.length === 1 && parts[0] ? parts[0] : concatBytes(parts);
  }
}
