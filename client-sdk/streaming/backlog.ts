import { concatBytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { MiB } from "../../protocol/model/limits.ts";

const BATCH_BYTES = MiB;
/** So that tiny parts cannot queue up by the million. */
const PART_OVERHEAD_BYTES = 64;

/**
 * Lets a live stream's queued writes share a round trip. A sink is handed one part at a time, but
 * a queuing strategy sees each as it is written.
 */
export class Backlog {
  readonly strategy: QueuingStrategy<unknown>;
  readonly #toBytes: (part: unknown) => Uint8Array;
  readonly #queued: Uint8Array[] = [];
  /** How many parts have been sent in a batch before the sink was handed them. */
  #ahead = 0;
  /** Once this is set, later parts are not batched, and each waits until the sink is handed it. */
  #isSealed = false;

  constructor(toBytes: (part: unknown) => Uint8Array) {
    this.#toBytes = toBytes;
    const size = (part: unknown) => this.#add(part) + PART_OVERHEAD_BYTES;
    this.strategy = { highWaterMark: BATCH_BYTES, size };
  }

  /**
   * Stops batching at `close`. The strategy also sees later writes, which the stream then refuses.
   */
  sealOnClose(stream: WritableStream): void {
    const hook = <T extends { close(): Promise<void> }>(target: T) => {
      const close = target.close.bind(target);
      target.close = () => {
        this.#isSealed = true;
        return close();
      };
      return target;
    };
    const getWriter = stream.getWriter.bind(stream);
    hook(stream).getWriter = () => hook(getWriter());
  }

  /** Call it once for each part that the sink is handed. */
  takeNext(part: unknown): Uint8Array {
    if (this.#ahead > 0) {
      this.#ahead--;
      return NO_BYTES;
    }
    if (this.#queued.length === 0) return this.#toBytes(part);
    let bytes = 0;
    const excess = this.#queued.findIndex(({ length }) => {
      bytes += length;
      return bytes > BATCH_BYTES;
    });
    const parts = this.#queued.splice(0, excess < 0 ? Infinity : Math.max(1, excess));
    this.#ahead = parts.length - 1;
    return parts.length === 1 && parts[0] ? parts[0] : concatBytes(parts);
  }

  #add(part: unknown): number {
    try {
      const bytes = this.#toBytes(part);
      if (!this.#isSealed) this.#queued.push(bytes);
      return bytes.length;
    } catch {
      // An error thrown here would fail the stream without telling the sink, so `takeNext` throws
      // it.
      this.#isSealed = true;
      return 0;
    }
  }
}
