/** Lets one side wait for a sign from another. A ring that comes early is not lost. */
export class Doorbell {
  #hasRung = false;
  #waiters: (() => void)[] = [];

  ring(): void {
    this.#hasRung = true;
    for (const wake of this.#waiters.splice(0)) wake();
  }

  /** Before looking at what a ring would tell of. */
  reset(): void {
    this.#hasRung = false;
  }

  async wait(): Promise<void> {
    if (!this.#hasRung) await new Promise<void>((wake) => this.#waiters.push(wake));
    this.reset();
  }
}
