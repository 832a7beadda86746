/** Runs work in the async context that made this object, whichever context asks for it. */
export class HomeContext {
  readonly #waiting: (() => void)[] = [];
  #wake = () => {};

  constructor() {
    void this.#serve();
  }

  run<T>(work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.#waiting.push(() => Promise.resolve().then(work).then(resolve, reject));
      this.#wake();
    });
  }

  /** A function resumes in the context that it began in. That needs no `node:async_hooks`. */
  async #serve(): Promise<never> {
    for (;;) {
      await new Promise<void>((wake) => {
        this.#wake = wake;
      });
      for (const start of this.#waiting.splice(0)) start();
    }
  }
}
