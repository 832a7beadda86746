/** Turns the SDK's bytes and names into `Buffer`s, or into text in the caller's encoding. */
import { Buffer } from "node:buffer";
import { wrongType, wrongValue } from "../node-api/arguments.ts";
import { codecOf } from "../node-api/encodings.ts";

export interface ContentsOptions {
  encoding?: unknown;
  /** Where to put the contents, or a function from their size to that. */
  buffer?: unknown;
}

/** It shares the view's memory. */
export function toBuffer({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}

/** Gives `undefined` if the caller wants bytes. */
export function toEncoding(encoding: unknown): BufferEncoding | undefined {
  return codecOf(encoding) && (encoding as BufferEncoding);
}

/** Names and paths are text by default. */
export function nameEncoder(encoding: unknown): (name: string) => string | Buffer {
  if (encoding === "buffer") return (name) => Buffer.from(name);
  const target = toEncoding(encoding);
  return target ? (name) => Buffer.from(name).toString(target) : (name) => name;
}

/** Contents are bytes by default. */
export function contentsEncoder({ encoding, buffer }: ContentsOptions) {
  const target = toEncoding(encoding);
  return (bytes: Uint8Array): string | Buffer => {
    const contents = buffer === undefined ? toBuffer(bytes) : copyInto(buffer, bytes);
    return target ? contents.toString(target) : contents;
  };
}

function copyInto(given: unknown, bytes: Uint8Array): Buffer {
  const view: unknown = typeof given === "function" ? given(bytes.length) : given;
  if (!ArrayBuffer.isView(view)) throw wrongType("options.buffer", "a typed array", view);
  if (view.byteLength < bytes.length) {
    throw wrongValue("options.buffer", `has no room for the file's ${bytes.length} bytes`);
  }
  const contents = toBuffer(view).subarray(0, bytes.length);
  contents.set(bytes);
  return contents;
}
