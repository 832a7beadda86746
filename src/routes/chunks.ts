import { type Context, Hono } from "hono";
import * as v from "valibot";
import { checksumMismatch } from "../../durable-objects/blobs/chunk-store.ts";
import { isScratch } from "../../protocol/format/blob-ids.ts";
import { CHUNK_BYTES, sealedLength } from "../../protocol/format/chunks.ts";
import { type Bytes, sha256, toHex } from "../../protocol/model/bytes.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { CHUNK_DIGEST_HEADER } from "../../protocol/wire/endpoints.ts";
import { blobId, count, decimal, slot, validate, wholeNumber } from "../../protocol/wire/fields.ts";
import { type App, volumeOfClient } from "../context.ts";
import { declaredLength, readBody, readJson } from "../http/bodies.ts";
import { jsonResponse, methodNotAllowed } from "../http/errors.ts";
import { sendSlices } from "../http/send-body.ts";

const MAX_BYTES = sealedLength(CHUNK_BYTES);

const chunkId = v.object({ blob: blobId, index: decimal(count) });
const chunkRange = v.object({
  offset: decimal(wholeNumber(0, MAX_BYTES)),
  length: decimal(wholeNumber(1, MAX_BYTES)),
});
const chunkPut = v.object({
  slot: decimal(slot),
  [CHUNK_DIGEST_HEADER]: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/, "expected a SHA-256 in hex")),
});

const question = v.object({
  chunks: v.pipe(
    v.array(v.object({ blob: blobId, index: count })),
    v.maxLength(LIMITS.chunksPerQuestion),
  ),
});

/** Bulk bytes, between the SDK and R2 or scratch. They pass through no shard. */
export const chunkRoutes = new Hono<App>()
  .post("/chunks", async (c) => {
    const { chunks } = await readJson(c.req.raw, question);
    return jsonResponse(await volumeOfClient(c).whereabouts(chunks));
  })
  .get("/chunks/:blob/:index", getChunk)
  .put("/chunks/:blob/:index", putChunk)
  .all("/chunks/:blob/:index", () => {
    throw methodNotAllowed("GET, PUT");
  });

async function getChunk(c: Context<App>): Promise<Response> {
  const chunk = { ...validate(chunkId, c.req.param()), pass: c.req.query("pass") };
  const body = await volumeOfClient(c).getChunk(chunk, validate(chunkRange, c.req.query()));
  const headers = {
    "Content-Type": "application/octet-stream",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store, no-transform",
  };
  const { heldLength } = body;
  if (heldLength === undefined) return new Response(body.stream(), { headers });
  return new Response(await sendSlices(body.stream().values(), heldLength), { headers });
}

async function putChunk(c: Context<App>): Promise<Response> {
  const chunk = validate(chunkId, c.req.param());
  const put = validate(chunkPut, {
    slot: c.req.query("slot"),
    [CHUNK_DIGEST_HEADER]: c.req.header(CHUNK_DIGEST_HEADER),
  });
  const [request, digest] = [c.req.raw, put[CHUNK_DIGEST_HEADER]];
  const body = await (isScratch(chunk.blob) ? checkedBody(request, digest) : chunkBody(request));
  await volumeOfClient(c).putChunk(chunk, put.slot, body, digest, declaredLength(request));
  return new Response(null, { status: 204 });
}

/**
 * The body is streamed if its length is known, as R2 requires. It is cut off after `chunkPutMs`,
 * which the reclaiming of abandoned uploads relies on.
 */
async function chunkBody(request: Request) {
  const length = declaredLength(request);
  if (!request.body || length === undefined || length > MAX_BYTES) {
    return readBody(request, MAX_BYTES, "a chunk");
  }
  const { body } = request;
  const signal = AbortSignal.timeout(LIMITS.chunkPutMs);
  return () => body.pipeThrough(new FixedLengthStream(length), { signal });
}

async function checkedBody(request: Request, digest: string): Promise<Bytes> {
  const body = await readBody(request, MAX_BYTES, "a chunk");
  if (toHex(await sha256(body)) !== digest) throw checksumMismatch();
  return body;
}
