interface Waiter {
  admit(): void;
  next?: Waiter;
}

/** Admits a fixed number of tasks at once, and the rest in the order that they came. */
export class Semaphore {
  #free: number;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(permits: number) {
    this.#free = permits;
  }

  /** Returns nothing if a permit was free, so that the usual case need not wait a turn. */
  acquire(): Promise<void> | undefined {
    if (this.#free > 0) {
      this.#free--;
      return undefined;
    }
    return new Promise((admit) => {
      const waiter = { admit };
      if (this.#first && this.#last) this.#last.next = waiter;
      else this.#first = waiter;
      this.#last = waiter;
    });
  }

  release(): void {
    const waiter = this.#first;
    this.#first = waiter?.next;
    if (waiter) waiter.admit();
    else this.#free++;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    await this.acquire();
    try {
      return await work();
    } finally {
      this.release();
    }
  }
}
