/**
 * Gives the SDK's objects a form that Workers RPC can carry. RPC refuses an instance of a class. It
 * copies a plain object's enumerable fields, and makes a stub of an `RpcTarget` or a `Proxy`.
 */
import { RpcTarget } from "cloudflare:workers";
import { Dir } from "../../../client-sdk/fs/directories.ts";
import { FileHandle } from "../../../client-sdk/fs/file-handle.ts";
import { Dirent, Stats } from "../../../client-sdk/node-api/stats.ts";
import { toRecord } from "./records.ts";

const resources = new WeakMap<object, object>();
const originals = new WeakMap<object, object>();

/**
 * An object that does what `original` does, and whose results RPC can carry too. Its members are its
 * own, as those of a `FileSystem` are. It has `overrides` in the place of the members of those names.
 */
export function facadeOf<T extends object>(original: T, overrides: object = {}): T {
  return new Proxy(addMembers({ ...overrides }, original), {}) as T;
}

class Resource extends RpcTarget {}

/**
 * The same for a handle or an iterator. The runtime disposes of an `RpcTarget` with its last stub, so
 * a watch ends when its caller has gone. It offers only the members of the target's prototype.
 */
function resourceOf(original: Partial<AsyncDisposable & AsyncIterator<unknown>>): object {
  const release = async () => original[Symbol.asyncDispose]?.() ?? original.return?.();
  const members = { [Symbol.dispose]: () => void release().catch(console.error) };
  Object.setPrototypeOf(addMembers(members, original), Resource.prototype);
  const resource: object = Object.setPrototypeOf(new Resource(), members);
  resources.set(original, resource);
  originals.set(resource, original);
  return resource;
}

function addMembers(members: object, original: object): object {
  for (let holder = original; holder !== Object.prototype; holder = Object.getPrototypeOf(holder)) {
    for (const key of Reflect.ownKeys(holder)) {
      if (key === "constructor" || Object.hasOwn(members, key)) continue;
      Object.defineProperty(members, key, forwarding(original, holder, key));
    }
  }
  return members;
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
  return isResource ? (resources.get(result) ?? resourceOf(result as object)) : result;
}
