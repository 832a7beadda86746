import { followSignal } from "./follow-signal.ts";

/**
 * Spreads work that finds more work over a fixed number of workers. When all are busy, whoever
 * found a task does it. So nothing is ever queued, and nobody waits for a worker.
 */
export class TaskGroup {
  readonly #stop: ReturnType<typeof followSignal>;
  readonly #shared = new Set<Promise<void>>();
  readonly #size: number;

  constructor(size: number, signal: AbortSignal | undefined) {
    this.#size = size;
    this.#stop = followSignal(signal);
  }

  /** This signal aborts when the first task fails. */
  get signal(): AbortSignal {
    return this.#stop.controller.signal;
  }

  /** Runs `task`, and settles once it and all the tasks that it shared have stopped. */
  async finish(task: () => Promise<void>): Promise<void> {
    await this.#attempt(task);
    while (this.#shared.size > 0) await Promise.all(this.#shared);
    this.#stop.detach();
    this.signal.throwIfAborted();
  }

  /** Starts `task` on a free worker. If there is none, it resolves only when `task` has ended. */
  async share(task: () => Promise<void>): Promise<void> {
    this.signal.throwIfAborted();
    if (this.#shared.size + 1 >= this.#size) return this.#attempt(task);
    // It starts a tick later, so that it is counted before it can share anything itself.
    const done: Promise<void> = Promise.resolve()
      .then(() => this.#attempt(task))
      .finally(() => this.#shared.delete(done));
    this.#shared.add(done);
  }

  #attempt(task: () => Promise<void>): Promise<void> {
    return task().catch((error: unknown) => this.#stop.controller.abort(error));
  }
}

/** Does `work` for each item, `size` at a time. It settles once all have stopped. */
export function inParallel<Item>(
  items: Iterable<Item>,
  size: number,
  work: (item: Item, stop: AbortSignal) => Promise<void>,
  signal?: AbortSignal,
): Promise<void> {
  const tasks = new TaskGroup(size, signal);
  return tasks.finish(async () => {
    for (const item of items) await tasks.share(() => work(item, tasks.signal));
  });
}
