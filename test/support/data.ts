import { expect } from "vitest";
import { concatBytes } from "../../protocol/model/bytes.ts";
import { LIMITS } from "../../protocol/model/limits.ts";

export { KiB, MiB } from "../../protocol/model/limits.ts";
export { bytes, seeded } from "./random.ts";

/** A whole file of this size is too large for one call, so it is uploaded to R2. */
export const UPLOADED = LIMITS.inlineWriteBytes + 1024;

/** `toEqual` takes seconds on megabytes, and prints them all when it fails. */
export function expectBytes(actual: Uint8Array, expected: Uint8Array) {
  expect(actual.length, "length").toBe(expected.length);
  let index = 0;
  while (index < actual.length && actual[index] === expected[index]) index++;
  expect(index, "the first byte that differs").toBe(actual.length);
}

export async function collect<T>(iterable: AsyncIterable<T>): Promise<T[]> {
  const items: T[] = [];
  for await (const item of iterable) items.push(item);
  return items;
}

export async function drain(stream: ReadableStream) {
  return concatBytes(await collect(stream));
}

/** The `code` that a call fails with, or "ok". */
export function codeOf(call: Promise<unknown>): Promise<string> {
  return call.then(
    () => "ok",
    (error) => error.code ?? String(error),
  );
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}
