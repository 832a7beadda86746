/** Holds callers back until the work that was under way when they came has ended, well or badly. */
export class Barrier {
  readonly #pending = new Set<Promise<void>>();

  holdUntil(work: Promise<unknown>): void {
    const release = () => void this.#pending.delete(ended);
    const ended = work.then(release, release);
    this.#pending.add(ended);
  }

  /** Gives nothing if there is no need to wait, so that the caller can go on in the same turn. */
  wait(): Promise<unknown> | undefined {
    return this.#pending.size > 0 ? Promise.all(this.#pending) : undefined;
  }
}
