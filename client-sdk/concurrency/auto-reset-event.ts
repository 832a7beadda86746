/** Lets one side wait for a sign from another. A ring that comes early is not lost. */
export class AutoResetEvent {
  #isSet = false;
  #waiters: (() => void)[] = [];

  set(): void {
    this.#isSet = true;
    for (const wake of this.#waiters.splice(0)) wake();
  }

  /** Before looking at what a ring would tell of. */
  reset(): void {
    this.#isSet = false;
  }

  async wait(): Promise<void> {
    if (!this.#isSet) await new Promise<void>((wake) => this.#waiters.push(wake));
    this.reset();
  }
}
