import { SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import { Allowance } from "./jobs/allowance.ts";
import type { Job } from "./jobs/job.ts";
import type { MountConfig } from "./state/config.ts";
import type { DirtyPaths } from "./state/dirty.ts";
import type { Summaries } from "./state/summaries.ts";

/** Each write-back may hold a part of 8 MiB in memory. */
const WRITE_BACKS_AT_ONCE = 4;
/** One alarm starts no further step after this long. */
const SLICE_MS = 5 * SECOND;

interface Deps {
  runtime: Runtime;
  config: Pick<MountConfig, "state" | "sources">;
  dirty: Pick<DirtyPaths, "due" | "nextDue">;
  summaries: Pick<Summaries, "wanted" | "make">;
  writeBack(path: string): Job;
  rebalance(): Job;
}

/**
 * Runs a mount's background jobs from its alarm: write-backs, summaries and the rebalance. Each
 * advances a step at a time, within the alarm's allowance. Jobs live in memory, so one that a
 * restart has cut off starts again.
 */
export class Background implements AlarmTask {
  readonly #deps: Deps;
  /** The running write-backs by path, so no path has two at once. */
  readonly #writeBacks = new Map<string, Job>();
  readonly #others = new Map<string, Job>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  async sweep(): Promise<void> {
    const { runtime } = this.#deps;
    const end = runtime.now() + SLICE_MS;
    for (
      const allowance = new Allowance(this.#deps.config, runtime);
      !allowance.isSpent && runtime.now() < end;
    ) {
      if (this.#deps.config.state.settings) this.#start();
      const advances = [this.#writeBacks, this.#others].flatMap((jobs) =>
        [...jobs].map(async ([key, job]) => {
          const { done } = await job.next().catch((error: unknown) => {
            jobs.delete(key);
            if (this.#deps.config.state.settings) throw error;
            return { done: true };
          });
          if (done) jobs.delete(key);
        }),
      );
      if (advances.length === 0) return;
      for (const outcome of await Promise.allSettled(advances)) {
        if (outcome.status === "rejected") throw outcome.reason;
      }
      await allowance.spend(advances.length);
    }
  }

  nextDue(): number | undefined {
    const { runtime, dirty, summaries } = this.#deps;
    const { state } = this.#deps.config;
    if (this.#writeBacks.size + this.#others.size + summaries.wanted.length > 0)
      return runtime.now();
    const due = Math.min(dirty.nextDue() ?? Infinity, state.walkDue ?? Infinity);
    return due === Infinity ? undefined : due;
  }

  /** Starts the jobs that are due and are not running yet. */
  #start(): void {
    const { runtime, config, dirty, summaries, writeBack, rebalance } = this.#deps;
    const start = (jobs: Map<string, Job>, key: string, job: () => Job) => {
      if (!jobs.has(key)) jobs.set(key, job());
    };
    for (const path of dirty.due(16 * WRITE_BACKS_AT_ONCE)) {
      if (this.#writeBacks.size >= WRITE_BACKS_AT_ONCE) break;
      start(this.#writeBacks, path, () => writeBack(path));
    }
    for (const source of summaries.wanted) {
      start(this.#others, `summary ${source}`, () => summaries.make(source));
    }
    if ((config.state.walkDue ?? Infinity) <= runtime.now()) {
      start(this.#others, "rebalance", rebalance);
    }
  }
}
