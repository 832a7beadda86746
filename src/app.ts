import { Hono } from "hono";
import { cors } from "hono/cors";
import { authenticate } from "./access/authenticate.ts";
import { serveConsole } from "./console/serve.ts";
import type { App } from "./context.ts";
import { discardBody, releaseBody } from "./http/bodies.ts";
import { errorResponse, HttpError } from "./http/errors.ts";
import { isUpgrade } from "./http/upgrade.ts";
import { accessRoutes } from "./routes/access.ts";
import { chunkRoutes } from "./routes/chunks.ts";
import { fileRoutes } from "./routes/files.ts";
import { frameRoutes } from "./routes/frames.ts";
import { mountRoutes } from "./routes/mounts.ts";
import { volumeRoutes } from "./routes/volumes.ts";
import { listedOrigins } from "./webdav/cors.ts";
import { officeProbes } from "./webdav/options.ts";
import { davRoutes } from "./webdav/routes.ts";

/** Any page may call the API with a token of its own, but never with the browser's stored login. */
const anyOrigin = cors({
  exposeHeaders: ["ETag", "Content-Range", "Accept-Ranges"],
  maxAge: 86_400,
});

// Paths stay percent-encoded, so that no file name can change which route a request takes.
export const app = new Hono<App>({ getPath: (request) => new URL(request.url).pathname })
  .get("/healthz", (c) => c.json({ ok: true }))
  .use(async (c, next) => {
    await next().finally(() => releaseBody(c.req.raw));
    await discardBody(c.req.raw, c.res.status);
  })
  .get("/", serveConsole)
  .use("/v1/*", (c, next) => (isUpgrade(c.req.raw) ? next() : anyOrigin(c, next)))
  .use("/dav/*", listedOrigins, officeProbes)
  .use(async (c, next) => {
    c.set("credential", await authenticate(c.req.raw, c.env));
    await next();
  })
  .route("/v1/volumes/:volume", frameRoutes)
  .route("/v1/volumes/:volume", chunkRoutes)
  .route("/v1/volumes/:volume", fileRoutes)
  .route("/v1/volumes/:volume", mountRoutes)
  .route("/v1", accessRoutes)
  .route("/v1/volumes", volumeRoutes)
  .route("/", davRoutes)
  .notFound((c) =>
    errorResponse(new HttpError(404, "ENOTSUP", `no route for this ${c.req.method}`)),
  )
  .onError(errorResponse);
