import { SECOND } from "../../protocol/model/limits.ts";
import type { AlarmTask } from "../platform/alarm-tasks.ts";
import { Allowance } from "./jobs/allowance.ts";
import type { MountContext } from "./wiring.ts";
import { walk } from "./write-back/rebalance.ts";
import { writeBack } from "./write-back/write-back.ts";

/** Long work, which yields after every few calls to a source. It deals with its own failures. */
export type Job<Result = void> = AsyncGenerator<void, Result, void>;

/** Each may hold a part of 8 MiB. */
const WRITE_BACKS_AT_ONCE = 4;
const SLICE_MS = 5 * SECOND;

/** A mount's background work. Jobs live in memory; one that a restart has cut off starts again. */
export class Jobs implements AlarmTask {
  readonly #mount: MountContext;
  readonly #writeBacks = new Map<string, Job>();
  readonly #others = new Map<string, Job>();

  constructor(mount: MountContext) {
    this.#mount = mount;
  }

  async sweep(): Promise<void> {
    const { runtime } = this.#mount;
    const end = runtime.now() + SLICE_MS;
    for (
      const allowance = new Allowance(this.#mount);
      !allowance.isSpent && runtime.now() < end;
    ) {
      if (this.#mount.state.settings) this.#start();
      const advances = [this.#writeBacks, this.#others].flatMap((jobs) =>
        [...jobs].map(async ([key, job]) => {
          const { done } = await job.next().catch((error: unknown) => {
            jobs.delete(key);
            if (this.#mount.state.settings) throw error;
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
    const { runtime, dirty, summaries, state } = this.#mount;
    if (this.#writeBacks.size + this.#others.size + summaries.wanted.length > 0)
      return runtime.now();
    const due = Math.min(dirty.nextDue() ?? Infinity, state.walkDue ?? Infinity);
    return due === Infinity ? undefined : due;
  }

  #start(): void {
    const mount = this.#mount;
    const start = (jobs: Map<string, Job>, key: string, job: () => Job) => {
      if (!jobs.has(key)) jobs.set(key, job());
    };
    for (const path of mount.dirty.due(16 * WRITE_BACKS_AT_ONCE)) {
      if (this.#writeBacks.size >= WRITE_BACKS_AT_ONCE) break;
      start(this.#writeBacks, path, () => writeBack(mount, path));
    }
    for (const source of mount.summaries.wanted) {
      start(this.#others, `summary ${source}`, () => mount.summaries.make(source));
    }
    if ((mount.state.walkDue ?? Infinity) <= mount.runtime.now()) {
      start(this.#others, "walk", () => walk(mount));
    }
  }
}
