import type * as v from "valibot";
import { GrowingBytes } from "../../client-sdk/data/chunk-buffer.ts";
import {
  bulkMemory,
  FREE_BYTES,
  type Reservation,
  stalled,
} from "../../durable-objects/blobs/byte-budget.ts";
import { BLOCK_BYTES } from "../../protocol/format/chunks.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { KiB, MiB, SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime, within } from "../../protocol/model/runtime.ts";
import { validate } from "../../protocol/wire/fields.ts";

const JSON_BYTES = 64 * KiB;
const DISCARD_BYTES = 8 * MiB;
/** More is discarded before a 503, since the client has to receive that in order to retry. */
const DISCARD_BYTES_BEFORE_RETRY = 512 * MiB;
const DISCARD_SILENCE_MS = 5 * SECOND;

const rooms = new WeakMap<Request, Reservation>();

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

/** The body counts against the isolate's budget until `releaseBody`, which ends every request. */
export async function readBody(request: Request, maxBytes: number, what: string): Promise<Bytes> {
  const tooBig = () => new FsError("E2BIG", `${what} is at most ${maxBytes} bytes`);
  const declared = declaredLength(request);
  if (declared !== undefined && declared > maxBytes) throw tooBig();
  if (declared !== undefined && declared <= FREE_BYTES)
    return new Uint8Array(await request.arrayBuffer());

  const body = new GrowingBytes(FREE_BYTES);
  const parts = partsOf(request);
  let room: Reservation | undefined;
  let cutOff: (reason: Error) => void = () => {};
  const offer = () => room?.offer("stalled", () => cutOff(stalled()));
  const nextPart = () =>
    new Promise<IteratorResult<Uint8Array>>((resolve, reject) => {
      cutOff = reject;
      parts.next().then(resolve, reject);
    });
  try {
    for (let next = await nextPart(); !next.done; next = await nextPart()) {
      const length = body.length + next.value.length;
      if (length > maxBytes) throw tooBig();
      const isFirst = !room && length > FREE_BYTES;
      if (isFirst) {
        const capacity = declared !== undefined && declared >= length ? declared : maxBytes;
        room = await bulkMemory.reserve(capacity);
        rooms.set(request, room);
        body.growTo(capacity);
      }
      // Only a new block counts as progress, so a sender cannot hold memory by trickling bytes.
      if (isFirst || length % BLOCK_BYTES < next.value.length) offer();
      body.add(next.value);
    }
  } finally {
    room?.keep();
    // After a cut-off this waits behind a read that may never end.
    parts.return(undefined).catch(() => {});
  }
  room?.shrink(body.length);
  // A view is copied, since an RPC call would send all the memory behind it.
  return body.length === declared ? body.contents : body.contents.slice();
}

export function releaseBody(request: Request): void {
  rooms.get(request)?.release();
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

/** Decodes strictly, since a path with U+FFFD for its accents would name another folder. */
function textOf(bytes: Bytes): string {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw new FsError("EINVAL", "a JSON body must be UTF-8");
  }
}

/**
 * Reads and drops the rest of a body. Otherwise the connection is reset, and the client misses the
 * reply.
 */
export async function discardBody(request: Request, status: number): Promise<void> {
  if (!request.body || request.body.locked) return;
  const maxBytes = status === 503 ? DISCARD_BYTES_BEFORE_RETRY : DISCARD_BYTES;
  const parts = partsOf(request);
  try {
    for (let length = 0; length <= maxBytes; ) {
      const { done, value } = await within(systemRuntime, DISCARD_SILENCE_MS, parts.next());
      if (done) return;
      length += value.length;
    }
  } catch {
    // The client has gone or stalled, or the body was used up.
  }
}
