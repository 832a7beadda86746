/** Work that goes on while the user does something else, and how it ended. */
import { SECOND } from "../../../../protocol/model/limits.ts";
import { explain } from "./explain.ts";
import { Store } from "./store.ts";

export interface TaskView {
  title: string;
  state: "running" | "done" | "failed";
  detail: string;
  /** From 0 to 1, once it is known how much there is to do. */
  share?: number | undefined;
}

/** A success goes away by itself. A failure stays until it is dismissed. */
const SUCCESS_SHOWN_MS = 6 * SECOND;
const PROBLEMS_SHOWN = 100;

export const tasks = new Store<readonly Task[]>([]);

export class Task {
  static #count = 0;
  readonly id = Task.#count++;
  readonly view: Store<TaskView>;
  readonly problems: string[] = [];
  #problemCount = 0;
  readonly #stop = new AbortController();
  readonly signal = this.#stop.signal;

  /** `work` gives a summary, or nothing if there turned out to be nothing to do. */
  static async run(title: string, work: (task: Task) => Promise<string | undefined>) {
    const task = new Task({ title, state: "running", detail: "" });
    try {
      task.#finish(await work(task));
    } catch (error) {
      task.#update({
        state: "failed",
        detail: task.signal.aborted ? "Cancelled." : explain(error),
      });
    }
  }

  /** For work that is too quick to show, unless it fails. */
  static async attempt(title: string, work: () => Promise<unknown>): Promise<void> {
    await work().catch((error) => new Task({ title, state: "failed", detail: explain(error) }));
  }

  private constructor(view: TaskView) {
    this.view = new Store(view);
    tasks.value = [...tasks.value, this];
  }

  report(detail: string, share?: number): void {
    if (this.view.value.state === "running") this.#update({ detail, share });
  }

  /** Does one item. Its failure is noted, and does not stop the others. */
  async tryItem(name: string, work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (this.signal.aborted) return;
      if (++this.#problemCount <= PROBLEMS_SHOWN) this.problems.push(`${name}: ${explain(error)}`);
    }
  }

  cancel(): void {
    this.#stop.abort();
  }

  dismiss(): void {
    tasks.value = tasks.value.filter((task) => task !== this);
  }

  #finish(summary: string | undefined): void {
    if (summary === undefined) {
      this.dismiss();
    } else if (this.signal.aborted) {
      this.#update({ state: "failed", detail: `Cancelled. ${summary}` });
    } else if (this.#problemCount > 0) {
      this.#update({ state: "failed", detail: `${summary} ${this.#problemCount} failed:` });
    } else {
      this.#update({ state: "done", detail: summary });
      setTimeout(() => this.dismiss(), SUCCESS_SHOWN_MS);
    }
  }

  #update(change: Partial<TaskView>): void {
    this.view.value = { ...this.view.value, ...change };
  }
}
