interface Waiter {
  permits: number;
  admit(): void;
  next?: Waiter;
}

/**
 * Admits tasks while it has permits, and the rest in the order that they came. A task takes one
 * permit, unless it asks for more. It may not ask for more than there are.
 */
export class Semaphore {
  #free: number;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  constructor(permits: number) {
    this.#free = permits;
  }

  /** Returns nothing if a permit was free, so that the usual case need not wait a turn. */
  acquire(permits = 1): Promise<void> | undefined {
    if (!this.#first && this.#free >= permits) {
      this.#free -= permits;
      return undefined;
    }
    return new Promise((admit) => {
      const waiter = { permits, admit };
      if (this.#first && this.#last) this.#last.next = waiter;
      else this.#first = waiter;
      this.#last = waiter;
    });
  }

  release(permits = 1): void {
    this.#free += permits;
    for (let waiter = this.#first; waiter && waiter.permits <= this.#free; waiter = this.#first) {
      this.#first = waiter.next;
      this.#free -= waiter.permits;
      waiter.admit();
    }
  }

  async run<T>(work: () => Promise<T>, permits = 1): Promise<T> {
    await this.acquire(permits);
    try {
      return await work();
    } finally {
      this.release(permits);
    }
  }
}
