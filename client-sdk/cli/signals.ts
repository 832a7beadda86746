import { constants } from "node:os";
import { SECOND } from "../../protocol/model/limits.ts";

const LAST_WORD_MS = 5 * SECOND;

let lastWord: (() => Promise<unknown>) | undefined;
let isDying = false;

/**
 * Ends the process through `exit`, so that half-written files are removed. The status is the one
 * that a shell would report.
 */
export function dieOf(signal: NodeJS.Signals): void {
  const exit = () => process.exit(128 + constants.signals[signal]);
  if (!lastWord || isDying) exit();
  isDying = true;
  setTimeout(exit, LAST_WORD_MS);
  lastWord?.().then(exit, exit);
}

/** A signal during `work` waits a little for `undo`. A second one does not. */
export async function undoOnSignal<T>(undo: () => Promise<unknown>, work: () => Promise<T>) {
  lastWord = undo;
  try {
    return await work();
  } finally {
    // If `undo` makes the work fail, that failure is not reported.
    if (isDying) await new Promise(() => {});
    lastWord = undefined;
  }
}
