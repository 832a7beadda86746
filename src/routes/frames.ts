import { type Context, Hono } from "hono";
import { MAX_DEPTH } from "../../protocol/format/slots.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { type Endpoint, FRAME_CONTENT_TYPE } from "../../protocol/wire/endpoints.ts";
import { decimal, validate, wholeNumber } from "../../protocol/wire/fields.ts";
import { type App, volumeOfClient } from "../context.ts";
import { readBody, releaseBody } from "../http/bodies.ts";
import { HttpError, methodNotAllowed } from "../http/errors.ts";
import { sendBytes } from "../http/send-body.ts";
import { isUpgrade } from "../http/upgrade.ts";

const INDEXES = {
  shard: wholeNumber(0, 2 ** MAX_DEPTH - 1),
  replica: wholeNumber(0, 2 ** MAX_DEPTH * LIMITS.replicasPerShard - 1),
  mount: wholeNumber(0, LIMITS.mountsEver - 1),
  coordinator: wholeNumber(0, LIMITS.coordinators - 1),
};

/** The SDK's way in. The Worker passes frames on without reading them. */
export const frameRoutes = new Hono<App>()
  .all("/shards/:index", (c) => passOn(c, "shard"))
  .all("/replicas/:index", (c) => passOn(c, "replica"))
  .all("/mounted/:index", (c) => passOn(c, "mount"))
  .all("/coordinators/:index", (c) => passOn(c, "coordinator"));

async function passOn(c: Context<App>, role: Endpoint["role"]): Promise<Response> {
  const request = c.req.raw;
  const endpoint = { role, index: validate(decimal(INDEXES[role]), c.req.param("index")) };
  if (isUpgrade(request)) {
    return volumeOfClient(c).upgrade(endpoint, request.headers.has("Sec-WebSocket-Protocol"));
  }
  if (request.method !== "POST") throw methodNotAllowed("POST");
  // No form on another site can send this type along with a browser's stored login.
  if (request.headers.get("Content-Type") !== FRAME_CONTENT_TYPE) {
    throw new HttpError(415, "EINVAL", `the Content-Type of a frame is ${FRAME_CONTENT_TYPE}`);
  }
  const frame = await readBody(request, LIMITS.frameBytes, "a frame");
  const reply = await volumeOfClient(c).exchange(endpoint, frame);
  releaseBody(request);
  return new Response(await sendBytes(reply), { headers: { "Content-Type": FRAME_CONTENT_TYPE } });
}
