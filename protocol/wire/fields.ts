/** The schemas of fields that many messages share, and the function that checks a value by one. */
import * as v from "valibot";
import { BLOB_ID } from "../format/blob-ids.ts";
import { MAX_DEPTH, MAX_SLOT } from "../format/slots.ts";
import { type ErrorCode, FsError } from "../model/errors.ts";
import { LIMITS } from "../model/limits.ts";
import { UNIQUE_ID } from "../model/runtime.ts";
import { type QuickCheck, quickCheckOf } from "./quick-check.ts";

export function wholeNumber(min: number, max: number) {
  return v.custom<number>(
    (value) => typeof value === "number" && Number.isInteger(value) && min <= value && value <= max,
    `expected a whole number from ${min} to ${max}`,
  );
}

export const count = wholeNumber(0, Number.MAX_SAFE_INTEGER);
export const slot = wholeNumber(0, MAX_SLOT + LIMITS.mountsEver);
export const shardDepth = wholeNumber(0, MAX_DEPTH);
export const mode = wholeNumber(0, 0o7777);
/** A user's or a group's number. The highest of 32 bits means "unchanged" to `chown(2)`. */
export const ownerId = wholeNumber(0, 2 ** 32 - 2);
export const fileSize = wholeNumber(0, LIMITS.fileBytes);
export const lockToken = v.pipe(v.string(), v.regex(/^[!-~]{1,128}$/, "expected a lock token"));
export const access = v.picklist(["read", "write"]);
export const blobId = v.pipe(v.string(), v.regex(BLOB_ID, "expected an upload's id"));
export const uniqueId = v.pipe(v.string(), v.regex(UNIQUE_ID, "expected 24 hexadecimal digits"));
/** Milliseconds since 1970, within the range of a `Date`. */
export const time = v.custom<number>(
  (value) => typeof value === "number" && Math.abs(value) <= 8.64e15,
  "expected a time in milliseconds",
);

/** A number that is written out, as in a URL. */
export function decimal(schema: v.GenericSchema<number>) {
  return v.pipe(v.string(), v.regex(/^\d+$/, "expected digits"), v.transform(Number), schema);
}

/** Validates a value from outside, or throws an error that names the field at fault. */
export function validate<Schema extends v.GenericSchema>(
  schema: Schema,
  value: unknown,
  code: ErrorCode = "EINVAL",
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, value, FIRST_ISSUE);
  if (result.success) return result.output;
  const [issue] = result.issues;
  const field = v.getDotPath(issue);
  throw new FsError(code, `${field ? `${field}: ` : ""}${issue.message}`.slice(0, 200));
}

const FIRST_ISSUE = { abortEarly: true };

const quickChecks = new WeakMap<v.GenericSchema, QuickCheck>();

/** As `validate`, for the JSON of a frame. It may give back the very value that it was given. */
export function validateJson<Schema extends v.GenericSchema>(
  schema: Schema,
  value: unknown,
  code?: ErrorCode,
): v.InferOutput<Schema> {
  let isValid = quickChecks.get(schema);
  if (!isValid) {
    isValid = quickCheckOf(schema);
    quickChecks.set(schema, isValid);
  }
  return isValid(value) ? value : validate(schema, value, code);
}
