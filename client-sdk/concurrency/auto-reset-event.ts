/** Lets one task wake another. A `set` that comes before the `wait` is not lost. */
export class AutoResetEvent {
  #isSet = false;
  #waiters: (() => void)[] = [];

  set(): void {
    this.#isSet = true;
    for (const wake of this.#waiters.splice(0)) wake();
  }

  /** Call it just before reading the state that `set` announces changes to. */
  reset(): void {
    this.#isSet = false;
  }

  async wait(): Promise<void> {
    if (!this.#isSet) await new Promise<void>((wake) => this.#waiters.push(wake));
    this.reset();
  }
}
