/**
 * Assertions of what the code relies on. A broken invariant means a bug or damaged data, never bad
 * input. The call that meets one is rolled back, fails with EIO, and is reported in the log.
 */

export class InvariantError extends Error {
  constructor(expected: string) {
    super(`an invariant is broken: ${expected}`);
  }
}

/** `expected` says what should be true. It is a plain string, since most calls never need it. */
export function invariant(condition: unknown, expected: string): asserts condition {
  if (!condition) throw new InvariantError(expected);
}
