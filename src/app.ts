import { Hono } from "hono";
import { cors } from "hono/cors";
import { authenticate } from "./access/authenticate.ts";
import { serveConsole } from "./console/serve.ts";
import type { App } from "./context.ts";
import { BasePath } from "./http/base-path.ts";
import { discardBody, releaseBody } from "./http/bodies.ts";
import { errorResponse, HttpError } from "./http/errors.ts";
import { isUpgrade } from "./http/upgrade.ts";
import { adminRoutes } from "./routes/admin.ts";
import { chunkRoutes } from "./routes/chunks.ts";
import { fileRoutes } from "./routes/files.ts";
import { frameRoutes } from "./routes/frames.ts";
import { grepRoutes } from "./routes/grep.ts";
import { listedOrigins } from "./webdav/cors.ts";
import { officeProbes } from "./webdav/options.ts";
import { davRoutes } from "./webdav/routes.ts";

/** Any page may call the API with a token of its own, but never with the browser's stored login. */
const anyOrigin = cors({
  exposeHeaders: ["ETag", "Content-Range", "Accept-Ranges"],
  maxAge: 86_400,
});

/** Every route. It is only for requests that `base` contains, and sees their paths without it. */
export function createApp(base: BasePath) {
  // Paths stay percent-encoded, so that no file name can change which route a request takes.
  const getPath = (request: Request) => base.strip(new URL(request.url).pathname);
  return new Hono<App>({ getPath })
    .get("/healthz", (c) => c.json({ ok: true }))
    .use(async (c, next) => {
      c.set("base", base);
      await next().finally(() => releaseBody(c.req.raw));
      await discardBody(c.req.raw, c.res.status);
    })
    .get("/", serveConsole)
    .use("/v1/*", (c, next) => (isUpgrade(c.req.raw) ? next() : anyOrigin(c, next)))
    .use("/dav/*", listedOrigins, officeProbes)
    .use(async (c, next) => {
      c.set("credential", await authenticate(c.req.raw, c.env, base));
      await next();
    })
    .route("/v1/volumes/:volume", frameRoutes)
    .route("/v1/volumes/:volume", chunkRoutes)
    .route("/v1/volumes/:volume", grepRoutes)
    .route("/v1/volumes/:volume", fileRoutes)
    .route("/", adminRoutes)
    .route("/", davRoutes)
    .notFound((c) =>
      errorResponse(new HttpError(404, "ENOTSUP", `no route for this ${c.req.method}`)),
    )
    .onError(errorResponse);
}

export const app = createApp(BasePath.NONE);
