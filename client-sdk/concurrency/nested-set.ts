/**
 * A set whose members are also those of its parent. The parent does not hold on to the set itself,
 * so an empty one can be garbage-collected.
 */
export class NestedSet<T> implements Iterable<T> {
  readonly #members = new Set<T>();
  readonly #parent: NestedSet<T> | undefined;

  constructor(parent?: NestedSet<T>) {
    this.#parent = parent;
  }

  add(member: T): void {
    this.#members.add(member);
    this.#parent?.add(member);
  }

  delete(member: T): void {
    this.#members.delete(member);
    this.#parent?.delete(member);
  }

  [Symbol.iterator](): Iterator<T> {
    return this.#members.values();
  }
}
