/** Checks of what callers pass in. A bad argument is a `TypeError` or `RangeError`, as in Node. */
import { fromUtf8 } from "../../protocol/model/bytes.ts";
import { UMASK } from "./constants.ts";

export type PathLike = string | Uint8Array | URL;
export type Mode = number | string;
export type TimeLike = number | string | Date;

/** Gives an error one of Node's `ERR_` codes. As in Node, the code shows when it is printed. */
export function coded<Kind extends Error>(error: Kind, code: string): Kind {
  const value = () => `${error.name} [${code}]: ${error.message}`;
  Object.defineProperty(error, "toString", { value, writable: true, configurable: true });
  return Object.assign(error, { code });
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  const subject = `The "${name}" ${name.includes(".") ? "property" : "argument"}`;
  const error = new TypeError(`${subject} must be ${expected}. Received ${describe(value)}`);
  return coded(error, "ERR_INVALID_ARG_TYPE");
}

export function wrongValue(name: string, rule: string): TypeError {
  return coded(new TypeError(`The argument '${name}' ${rule}`), "ERR_INVALID_ARG_VALUE");
}

export function outOfRange(name: string, range: string, value: number | bigint): RangeError {
  const rule = `It must be ${range}. Received ${value}`;
  const error = new RangeError(`The value of "${name}" is out of range. ${rule}`);
  return coded(error, "ERR_OUT_OF_RANGE");
}

const MAX_QUOTED_LENGTH = 25;

function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === "function") return `function ${value.name}`;
  if (typeof value === "object") return `an instance of ${value.constructor?.name ?? "Object"}`;
  if (typeof value !== "string") return `type ${typeof value} (${String(value)})`;
  const start = JSON.stringify(value.slice(0, MAX_QUOTED_LENGTH)).slice(1, -1);
  return `type string ('${start}${value.length > MAX_QUOTED_LENGTH ? "..." : ""}')`;
}

export function toPath(path: unknown, name = "path"): string {
  const text = typeof path === "string" ? path : pathFromObject(path, name);
  if (text.includes("\0")) throw wrongValue(name, "must be a path without null bytes");
  return text;
}

function pathFromObject(path: unknown, name: string): string {
  if (path instanceof Uint8Array) {
    try {
      return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(path);
    } catch {
      throw wrongValue(name, `must be UTF-8, and ${JSON.stringify(fromUtf8(path))} is not`);
    }
  }
  if (!(path instanceof URL)) throw wrongType(name, "a string, a Uint8Array or a URL", path);
  if (path.protocol !== "file:" || /%2f/i.test(path.pathname)) {
    throw wrongValue(name, "must be a file: URL with no encoded slash");
  }
  return decodeURIComponent(path.pathname);
}

export function toInteger(value: unknown, name: string, min = 0, max = Number.MAX_SAFE_INTEGER) {
  if (typeof value !== "number" && typeof value !== "bigint")
    throw wrongType(name, "of type number", value);
  if (!Number.isInteger(Number(value))) throw outOfRange(name, "an integer", value);
  if (value < min || value > max) throw outOfRange(name, `>= ${min} && <= ${max}`, value);
  return Number(value);
}

/** Node takes a negative length for zero. */
export function toLength(length: unknown = 0): number {
  return Math.max(0, toInteger(length, "len", Number.MIN_SAFE_INTEGER));
}

export function toMode(mode: unknown): number {
  if (typeof mode !== "string") return toInteger(mode, "mode", 0, 2 ** 32 - 1) & 0o7777;
  if (!/^[0-7]+$/.test(mode)) throw wrongValue("mode", "must be an integer or an octal string");
  return toMode(Number.parseInt(mode, 8));
}

export function toCreationMode(mode: unknown): number {
  return toMode(mode) & ~UMASK;
}

/** -1 leaves the owner or the group as it is, and so does the same number without its sign. */
export function toOwner(uid: unknown, gid: unknown) {
  const unchanged = 2 ** 32 - 1;
  const toId = (id: unknown, name: string) => {
    const number = toInteger(id, name, -1, unchanged) >>> 0;
    return number === unchanged ? undefined : number;
  };
  return { uid: toId(uid, "uid"), gid: toId(gid, "gid") };
}

/** A number is in seconds. */
export function toMilliseconds(time: unknown, name: string): number {
  const isSeconds = typeof time === "number" || (typeof time === "string" && time.trim() !== "");
  const ms = time instanceof Date ? time.getTime() : isSeconds ? Number(time) * 1000 : Number.NaN;
  if (!Number.isFinite(ms)) throw wrongType(name, "a Date or a time in seconds", time);
  return ms;
}

/** Many of Node's functions take an encoding in the place of their options. */
export function toOptions<Options extends object>(
  options: Options | string | null | undefined,
): Partial<Options> {
  if (options === undefined || options === null) return {};
  if (typeof options === "string") return { encoding: options } as unknown as Options;
  if (typeof options !== "object") throw wrongType("options", "a string or an object", options);
  // These are checked now, since a bad one would otherwise fail a call that has taken effect.
  const { signal, onProgress } = options as { signal?: Partial<AbortSignal>; onProgress?: unknown };
  if (signal && typeof signal.throwIfAborted !== "function") {
    throw wrongType("options.signal", "an AbortSignal", signal);
  }
  if (onProgress !== undefined && onProgress !== null && typeof onProgress !== "function") {
    throw wrongType("options.onProgress", "a function", onProgress);
  }
  return options;
}

/** Accepts only a boolean. By truthiness, the `"false"` of a query string would count as true. */
export function toSwitch(value: unknown, name: string): boolean {
  if (value === undefined || typeof value === "boolean") return value ?? false;
  throw wrongType(`options.${name}`, "of type boolean", value);
}

/** Refuses options that callers may expect, and that it would be harmful to ignore. */
export function refuseOptions(options: object, advice: Record<string, string>): void {
  for (const [name, instead] of Object.entries(advice)) {
    if (Reflect.get(options, name))
      throw wrongValue(`options.${name}`, `is not supported: ${instead}`);
  }
}
