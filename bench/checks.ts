import assert from "node:assert/strict";

let isChecking = true;

/** For the empty handler, which has no answers. Each case has a process of its own. */
export function acceptAnyAnswer(): void {
  isChecking = false;
}

export function check<T>(answer: T, isRight: (answer: T) => boolean): void {
  if (isChecking) assert(isRight(answer), `a wrong answer, by ${isRight}`);
}
