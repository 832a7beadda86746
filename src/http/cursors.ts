/** Cursors are JSON in base64url, so that they need no escaping wherever a client puts them. */
import type * as v from "valibot";
import { base64url } from "../../client-sdk/node-api/encodings.ts";
import { fromUtf8, toUtf8 } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { validate } from "../../protocol/wire/fields.ts";

export function toCursor(value: unknown): string | undefined {
  return value === undefined ? undefined : base64url.decode(toUtf8(JSON.stringify(value)));
}

export function fromCursor<Schema extends v.GenericSchema>(
  schema: Schema,
  cursor: string | null | undefined,
): v.InferOutput<Schema> | undefined {
  if (!cursor) return undefined;
  try {
    return validate(schema, JSON.parse(fromUtf8(base64url.encode(cursor))));
  } catch {
    throw new FsError("EINVAL", "cursor: it is not one that this route gave");
  }
}
