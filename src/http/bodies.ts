import type * as v from "valibot";
import { type Bytes, concatBytes } from "../../protocol/bytes.ts";
import { FsError, messageOf } from "../../protocol/errors.ts";
import { validate } from "../../protocol/fields.ts";
import { KiB, MiB } from "../../protocol/limits.ts";

const JSON_BYTES = 64 * KiB;
const DISCARD_BYTES = 8 * MiB;

export function declaredLength(request: Request): number | undefined {
  const length = request.headers.get("Content-Length");
  return length !== null && /^\d+$/.test(length) ? Number(length) : undefined;
}

/** The body as it arrives. One that breaks off throws, and never just ends. */
export async function* partsOf(request: Request): AsyncGenerator<Uint8Array> {
  try {
    if (request.body) yield* request.body.values({ preventCancel: true });
  } catch (error) {
    throw new FsError("EPROTO", `the request's body broke off: ${messageOf(error)}`);
  }
}

export async function readBody(request: Request, maxBytes: number, what: string): Promise<Bytes> {
  const tooBig = () => new FsError("E2BIG", `${what} is at most ${maxBytes} bytes`);
  const declared = declaredLength(request);
  if (declared !== undefined && declared > maxBytes) throw tooBig();
  if (declared !== undefined) return new Uint8Array(await request.arrayBuffer());

  const parts: Uint8Array[] = [];
  let length = 0;
  for await (const part of partsOf(request)) {
    length += part.length;
    if (length > maxBytes) throw tooBig();
    parts.push(part);
  }
  return concatBytes(parts);
}

/** An empty body counts as `{}`. */
export async function readJson<Schema extends v.GenericSchema>(request: Request, schema: Schema) {
  const text = textOf(await readBody(request, JSON_BYTES, "a JSON body")).trim();
  let body: unknown;
  try {
    body = JSON.parse(text || "{}");
  } catch (error) {
    throw new FsError("EINVAL", `the body is not JSON: ${messageOf(error)}`);
  }
  if (Array.isArray(body)) throw new FsError("EINVAL", "the body must be a JSON object");
  return validate(schema, body);
}

/** Strict, since a path with U+FFFD for its accents would name another folder. */
function textOf(bytes: Bytes): string {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw new FsError("EINVAL", "a JSON body must be UTF-8");
  }
}

/** A reply that leaves much of the body unread resets the connection, and the client misses it. */
export async function discardBody(request: Request): Promise<void> {
  if (!request.body || request.body.locked) return;
  let length = 0;
  try {
    for await (const part of partsOf(request)) {
      length += part.length;
      if (length > DISCARD_BYTES) return;
    }
  } catch {
    // The client has gone, or the body was used up.
  }
}
