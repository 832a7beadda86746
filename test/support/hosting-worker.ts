/** A user's Hono app, with routes and middleware of its own, and durafs below two base paths. */
import { Hono } from "hono";
import { createHandler } from "../../src/worker.ts";

export * from "../../src/worker.ts";

const nested = createHandler({ basePath: "/api/files" });
const accented = createHandler({ basePath: "/é à" });

export default new Hono()
  .use(async (c, next) => {
    c.header("X-Host", "before");
    await next();
    if (c.res.status !== 101) c.res.headers.set("X-Host", "after");
  })
  .get("/", (c) => c.text("the host's own page"))
  .all("/api/files/*", (c) => nested.fetch(c.req.raw, c.env, c.executionCtx))
  .mount("/é à", accented.fetch, { replaceRequest: false });
