/** Node's encodings, without `Buffer`. */
import { type Bytes, fromUtf8, toHex, toUtf8 } from "../../protocol/model/bytes.ts";
import { wrongValue } from "./arguments.ts";

export interface Codec {
  encode(text: string): Bytes;
  decode(bytes: Uint8Array): string;
}

const utf8: Codec = { encode: toUtf8, decode: fromUtf8 };

const latin1: Codec = {
  encode: (text) => Uint8Array.from({ length: text.length }, (_, i) => text.charCodeAt(i)),
  decode: fromCodeUnits,
};

const ascii: Codec = { ...latin1, decode: (bytes) => fromCodeUnits(bytes.map((b) => b & 0x7f)) };

const utf16le: Codec = {
  encode: (text) =>
    new Uint8Array(Uint16Array.from({ length: text.length }, (_, i) => text.charCodeAt(i)).buffer),
  decode: (bytes) =>
    fromCodeUnits(new Uint16Array(new Uint8Array(bytes).buffer, 0, bytes.length >> 1)),
};

const hex: Codec = {
  encode(text) {
    const stop = text.search(/[^0-9a-f]/i);
    const length = (stop < 0 ? text.length : stop) >> 1;
    return Uint8Array.from({ length }, (_, i) => Number.parseInt(text.slice(2 * i, 2 * i + 2), 16));
  },
  decode: toHex,
};

const base64: Codec = {
  encode(text) {
    const [unpadded = ""] = text.split("=", 1);
    const digits = unpadded
      .replaceAll("-", "+")
      .replaceAll("_", "/")
      .replace(/[^A-Za-z0-9+/]/g, "");
    return latin1.encode(atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits));
  },
  decode: (bytes) => btoa(fromCodeUnits(bytes)),
};

export const base64url: Codec = {
  ...base64,
  decode: (bytes) =>
    base64.decode(bytes).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", ""),
};

const CODECS = {
  ...{ utf8, "utf-8": utf8, latin1, binary: latin1, ascii, hex, base64, base64url },
  ...{ utf16le, "utf-16le": utf16le, ucs2: utf16le, "ucs-2": utf16le },
};

export type Encoding = keyof typeof CODECS;

/** Gives the encoding's codec, or `undefined` if the caller wants bytes. */
export function codecOf(encoding: unknown): Codec | undefined {
  if (!encoding || encoding === "buffer") return undefined;
  const name = String(encoding).toLowerCase();
  if (Object.hasOwn(CODECS, name)) return CODECS[name as Encoding];
  throw wrongValue("encoding", `is invalid encoding. Received ${JSON.stringify(name)}`);
}

/** How to give back a name or a path, which unlike a file's contents is text by default. */
export function nameEncoder(encoding: unknown): (name: string) => string | Bytes {
  if (encoding === "buffer") return (name) => withText(toUtf8(name));
  const codec = codecOf(encoding) ?? utf8;
  return codec === utf8 ? (name) => name : (name) => codec.decode(toUtf8(name));
}

/**
 * Makes the bytes turn into text as a `Buffer` does, and not into a list of numbers. They stay a
 * plain `Uint8Array`, which compares and slices as one.
 */
export function withText<View extends Uint8Array>(bytes: View): View {
  return Object.defineProperty(bytes, "toString", TO_STRING);
}

const TO_STRING = {
  value(this: Uint8Array, encoding?: unknown, start = 0, end = Infinity): string {
    return (codecOf(encoding) ?? utf8).decode(this.subarray(Math.max(0, start), Math.max(0, end)));
  },
  writable: true,
  configurable: true,
};

function fromCodeUnits(units: Uint8Array | Uint16Array): string {
  let text = "";
  for (let start = 0; start < units.length; start += 8192) {
    text += String.fromCharCode(...units.subarray(start, start + 8192));
  }
  return text;
}
