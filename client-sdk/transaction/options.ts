/**
 * The options of `fs.transaction` and its error. Options are checked before the function first
 * runs.
 */
import { FsError } from "../../protocol/model/errors.ts";
import { toInteger, toOptions, toSwitch, wrongType, wrongValue } from "../node-api/arguments.ts";

export interface TransactionOptions {
  /**
   * Default: `"strict"`, so the transaction takes effect at one instant between its call and its
   * end. With `"serializable"`, one that changes nothing may see the volume as it was a moment ago.
   */
  isolation?: "strict" | "serializable" | undefined;
  /** How many times the function may run. Default: 32. */
  attempts?: number | undefined;
  /** Default: true. Without write locks, conflicts show only at the commit. */
  locks?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

export type TransactionSettings = ReturnType<typeof toTransactionSettings>;

const MAX_ATTEMPTS = 1000;

/** Every run lost to another writer. Nothing was changed. Its `code` is ECONFLICT. */
export class TransactionConflictError extends FsError {
  readonly attempts: number;

  constructor(attempts: number, lastCause: string | undefined) {
    const runs = attempts === 1 ? "1 attempt" : `${attempts} attempts`;
    super("ECONFLICT", `gave up after ${runs}: ${lastCause}`, { syscall: "transaction" });
    this.name = "TransactionConflictError";
    this.attempts = attempts;
  }
}

export function toTransactionSettings(options: TransactionOptions | undefined) {
  if (typeof options === "string") throw wrongType("options", "an object", options);
  const { isolation = "strict", attempts = 32, locks = true, signal } = toOptions(options);
  if (isolation !== "strict" && isolation !== "serializable") {
    throw wrongValue("options.isolation", 'must be "strict" or "serializable"');
  }
  return {
    isolation,
    attempts: toInteger(attempts, "options.attempts", 1, MAX_ATTEMPTS),
    locks: toSwitch(locks, "locks"),
    signal,
  };
}
