/** Checks of arguments that only Node's own API has. */

import { coded, toInteger, toSwitch, wrongType } from "../node-api/arguments.ts";
import { isCode } from "../node-api/error-codes.ts";

export type Callback = (error: unknown, ...results: unknown[]) => void;

export function toCallback(callback: unknown, name = "callback"): Callback {
  if (typeof callback === "function") return callback as Callback;
  throw wrongType(name, "of type function", callback);
}

/** Unlike `toInteger`, it takes no bigint. */
export function toInt(value: unknown, name: string, min?: number, max?: number): number {
  if (typeof value !== "number") throw wrongType(name, "of type number", value);
  return toInteger(value, name, min, max);
}

export function toDescriptor(fd: unknown): number {
  return toInt(fd, "fd", 0, 2 ** 31 - 1);
}

export function toFlush({ flush }: { flush?: unknown }): boolean {
  return toSwitch(flush ?? false, "flush");
}

export function toSignal({ signal }: { signal?: unknown }): AbortSignal | undefined {
  if (signal === undefined) return undefined;
  if (typeof signal === "object" && signal && "aborted" in signal) return signal as AbortSignal;
  throw wrongType("options.signal", "an AbortSignal", signal);
}

export function notImplemented(method: string): Error {
  return coded(new Error(`The ${method} method is not implemented`), "ERR_METHOD_NOT_IMPLEMENTED");
}

export function isMissing(error: unknown): boolean {
  return isCode(error, "ENOENT", "ENOTDIR");
}
