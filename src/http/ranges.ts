import { HttpError } from "./errors.ts";

/** `bytes=first-last`. With no `first`, `last` is how many bytes to take from the end. */
export interface RangeRequest {
  first: number | undefined;
  last: number | undefined;
}

/** A header that is malformed, or asks for several ranges, is ignored (RFC 9110 section 14.2). */
export function parseRange(header: string | null): RangeRequest | undefined {
  const [, ...digits] = /^bytes=(\d*)-(\d*)$/i.exec(header?.trim() ?? "") ?? [];
  const [first, last] = digits.map((text) =>
    text ? Math.min(Number(text), Number.MAX_SAFE_INTEGER - 1) : undefined,
  );
  const isValid = first === undefined ? last !== undefined : first <= (last ?? first);
  return isValid ? { first, last } : undefined;
}

export function resolveRange({ first, last }: RangeRequest, size: number) {
  const start = first ?? Math.max(0, size - (last ?? 0));
  const end = first === undefined || last === undefined ? size : Math.min(size, last + 1);
  if (start < end) return { start, end };
  const headers = { "Content-Range": `bytes */${size}` };
  throw new HttpError(416, "ERANGE", `the range lies outside the file's ${size} bytes`, headers);
}
