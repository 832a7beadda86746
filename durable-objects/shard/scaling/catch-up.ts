/** After this many, waiting would only make the pause longer. */
const MAX_SETBACKS = 8;

/**
 * Follows how far a split's copying is behind the changes. A batch that ends no nearer than the one
 * before is a setback. Setbacks count until the copying is nearer than ever, so one burst is caught
 * up with however long that takes, and yet every split ends.
 */
export class CatchUp {
  #least = Infinity;
  #last = Infinity;
  #setbacks = 0;

  get isLosing(): boolean {
    return this.#setbacks > 0;
  }

  get isOutrun(): boolean {
    return this.#setbacks >= MAX_SETBACKS;
  }

  note(behind: number): void {
    if (behind < this.#least) this.#setbacks = 0;
    else if (behind >= this.#last) this.#setbacks++;
    this.#least = Math.min(this.#least, behind);
    this.#last = behind;
  }
}
