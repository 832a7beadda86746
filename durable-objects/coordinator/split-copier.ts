import { otherHalf, type SlotRange } from "../../protocol/format/slots.ts";
import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { type Runtime, sleep, within } from "../../protocol/model/runtime.ts";
import type { SplitCursor } from "../shard/rows/split-phase.ts";
import type { SplitBatch } from "../shard/scaling/split-batches.ts";
import type { Arrived } from "../shard/scaling/split-target.ts";

/** A shard, as the copier sees it. */
export interface SplitShardStub {
  packSplit(depth: number, cursor: SplitCursor): Promise<SplitBatch | null>;
  unpackSplit(batch: SplitBatch | null): Promise<(Arrived & { cursor: SplitCursor }) | null>;
  activateSplit(): Promise<void>;
  releaseSplit(depth: number, arrived: Arrived): Promise<void>;
}

/**
 * The outcome of one step of copying: the totals of what has arrived if the copy is complete,
 * `unfinished` if it needs another step, or `blocked` if either shard cannot go on just now.
 */
export type Progress = Arrived | "unfinished" | "blocked";

/** The most calls in one step. Eight splits run at once, and may share the Free plan's 1,000. */
const CALLS_PER_SLICE = 100;
/** A step of copying ends after this long, so that other splits can start. */
const SLICE_MS = SECOND;
const OVERLOAD_PAUSE_MS = 50;
const CALL_TIMEOUT_MS = LIMITS.lockWaitMs + 10 * SECOND;
export const SPLIT_STEP_TIMEOUT_MS = SLICE_MS + 2 * CALL_TIMEOUT_MS;

/**
 * Carries rows from the shard that splits (the source) to the new one (the target), one step at a
 * time, when the volume asks. It runs in a coordinator, so the rows stay inside the volume's
 * jurisdiction. It stores nothing: the target knows how far the copy has come, and the volume knows
 * whether the split is decided.
 */
export class SplitCopier {
  readonly #runtime: Runtime;
  readonly #source: SlotRange;
  readonly #target: SlotRange;
  readonly #shard: (index: number) => SplitShardStub;
  #callsLeft = CALLS_PER_SLICE;

  constructor(runtime: Runtime, source: SlotRange, shard: (index: number) => SplitShardStub) {
    this.#runtime = runtime;
    this.#source = source;
    this.#target = otherHalf(source);
    this.#shard = shard;
  }

  /** Copies batches for one step. The first call brings no batch, and only asks for the cursor. */
  async copy(): Promise<Progress> {
    const { depth } = this.#source;
    const sliceEnd = this.#runtime.now() + SLICE_MS;
    for (let batch: SplitBatch | null = null; ; ) {
      const progress = await this.#ask(this.#target, (target) => target.unpackSplit(batch));
      if (!progress) return "blocked";
      const { cursor, entries, bytes } = progress;
      if (cursor.stage === "done") return { entries, bytes };
      if (batch && (this.#callsLeft <= 0 || this.#runtime.now() >= sliceEnd)) return "unfinished";
      batch = await this.#ask(this.#source, (source) => source.packSplit(depth, cursor));
      if (!batch) return "blocked";
    }
  }

  /** Ends the split: the target starts to serve its slots, and the source gives them up. */
  async handOver(arrived: Arrived): Promise<void> {
    await Promise.all([
      this.#ask(this.#target, (target) => target.activateSplit()),
      this.#ask(this.#source, (source) => source.releaseSplit(this.#source.depth, arrived)),
    ]);
  }

  /**
   * Calls a shard, and tries again if it is overloaded, since such a shard needs the split most.
   */
  async #ask<T>({ index }: SlotRange, call: (shard: SplitShardStub) => Promise<T>): Promise<T> {
    for (;;) {
      this.#callsLeft--;
      try {
        return await within(this.#runtime, CALL_TIMEOUT_MS, call(this.#shard(index)));
      } catch (error) {
        if (this.#callsLeft <= 0 || !Object(error).overloaded) throw error;
        await sleep(this.#runtime, OVERLOAD_PAUSE_MS * this.#runtime.random());
      }
    }
  }
}
