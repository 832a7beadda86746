/** Turns functions that give promises into ones that call back. */
import { promisify } from "node:util";
import { type Callback, toCallback } from "./checks.ts";

/** The callback runs outside the promise, so that what it throws is an uncaught exception. */
export function callBack<T>(
  outcome: Promise<T>,
  callback: Callback,
  spread: (result: T) => unknown[] = (result) => (result === undefined ? [] : [result]),
): void {
  outcome.then(
    (result) => queueMicrotask(() => callback(null, ...spread(result))),
    (error: unknown) => queueMicrotask(() => callback(error)),
  );
}

/** What `call` throws at once, for a bad argument, is thrown and not passed to the callback. */
export function withCallback<T>(
  call: (...args: never[]) => Promise<T>,
  spread?: (result: T) => unknown[],
) {
  return (...args: unknown[]): void => {
    // Wrappers often pass on more arguments than they were given.
    while (args.length > 0 && args.at(-1) === undefined) args.pop();
    const callback = toCallback(args.pop());
    callBack(call(...(args as never[])), callback, spread);
  };
}

/** For a callback with several results. `util.promisify` gives them as one object. */
export function withResults<T extends object>(
  call: (...args: never[]) => Promise<T>,
  ...names: (keyof T)[]
) {
  const method = withCallback(call, (result) => names.map((name) => result[name]));
  return promisifiedAs(method, call);
}

export function promisifiedAs<Method extends object>(
  method: Method,
  call: (...args: never[]) => Promise<unknown>,
): Method {
  const value = async (...args: never[]) => call(...args);
  return Object.defineProperty(method, promisify.custom, { value });
}

export function mapValues<Key extends string, From, To>(
  record: Record<Key, From>,
  change: (value: From) => To,
): Record<Key, To> {
  const entries = Object.entries<From>(record).map(([key, value]) => [key, change(value)]);
  return Object.fromEntries(entries);
}
