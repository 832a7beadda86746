/**
 * Gives the SDK's objects a form that Workers RPC can carry. RPC refuses an instance of a class. It
 * copies a plain object's enumerable fields, and makes a stub of a `Proxy` around one.
 */
import { Dir } from "../../../client-sdk/fs/directories.ts";
import { FileHandle } from "../../../client-sdk/fs/file-handle.ts";
import { Dirent, Stats } from "../../../client-sdk/node-api/stats.ts";
import { toRecord } from "./records.ts";

const facades = new WeakMap<object, object>();
const originals = new WeakMap<object, object>();

/**
 * An object that does what `original` does, and whose results RPC can carry too. It has `overrides`
 * in the place of the members of those names.
 */
export function facadeOf<T extends object>(original: T, overrides: object = {}): T {
  const members = { ...overrides };
  for (let holder = original; holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    for (const key of Reflect.ownKeys(holder)) {
      if (key === "constructor" || Object.hasOwn(members, key)) continue;
      Object.defineProperty(members, key, forwarding(original, holder, key));
    }
  }
  const facade = new Proxy(members, {});
  facades.set(original, facade);
  originals.set(facade, original);
  return facade as T;
}

function forwarding(original: object, holder: object, key: string | symbol): PropertyDescriptor {
  const { value, enumerable = false } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
  if (typeof value !== "function") return { enumerable, get: () => Reflect.get(original, key) };
  const method = (...args: unknown[]) => {
    // Some methods take a handle in the place of a path.
    const given = args.map((argument) => originals.get(Object(argument)) ?? argument);
    const result: unknown = value.apply(original, given);
    return result instanceof Promise ? result.then(portable) : portable(result);
  };
  return { enumerable, value: method, writable: true, configurable: true };
}

function portable(result: unknown): unknown {
  if (typeof result !== "object" || !result) return result;
  if (result instanceof Stats || result instanceof Dirent) return toRecord(result);
  if (Array.isArray(result)) return result[0] instanceof Dirent ? result.map(toRecord) : result;
  if ("value" in result && result.value instanceof Dirent) {
    return { ...result, value: toRecord(result.value) };
  }
  const isResource = result instanceof FileHandle || result instanceof Dir || "next" in result;
  if (!isResource) return result;
  return facades.get(result) ?? facadeOf(result, { [Symbol.dispose]: () => release(result) });
}

/** The runtime disposes of an object with its last stub, so a watch ends when its caller has gone. */
function release(result: object): void {
  const resource: Partial<AsyncDisposable & AsyncIterator<unknown>> = result;
  const ending = resource[Symbol.asyncDispose]?.() ?? resource.return?.();
  Promise.resolve(ending).catch(console.error);
}
