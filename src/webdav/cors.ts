import type { MiddlewareHandler } from "hono";
import type { App } from "../context.ts";
import { METHOD_NAMES } from "./options.ts";
import { forbidden } from "./refusals.ts";

const EXPOSED =
  "Accept-Ranges, Allow, Content-Range, DAV, ETag, Lock-Token, WWW-Authenticate, X-OC-Mtime";
const ALLOWED =
  "Authorization, Content-Type, Depth, Destination, If, If-Match, If-None-Match, Lock-Token, Overwrite, Range, Timeout";

/**
 * Lets in the pages of the origins in `DURAFS_DAV_ORIGINS`, with a token of their own and never
 * with a browser's stored login. Hono's `cors` would take WebDAV's own OPTIONS for a preflight.
 */
export const listedOrigins: MiddlewareHandler<App> = async (c, next) => {
  const origin = c.req.header("Origin");
  if (origin === undefined) return next();
  const isListed = String(c.env.DURAFS_DAV_ORIGINS ?? "")
    .split(/[\s,]+/)
    .map((listed) => listed.toLowerCase().replace(/\/$/, ""))
    .some((listed) => listed === "*" || (listed !== "" && listed === origin.toLowerCase()));

  if (c.req.method === "OPTIONS" && c.req.header("Access-Control-Request-Method")) {
    if (!isListed) throw forbidden("this origin is not in the server's DURAFS_DAV_ORIGINS");
    const asked = c.req.header("Access-Control-Request-Headers");
    return c.body(null, 204, {
      "Access-Control-Allow-Origin": origin,
      "Access-Control-Allow-Methods": METHOD_NAMES.join(", "),
      "Access-Control-Allow-Headers": asked ? `${ALLOWED}, ${asked}` : ALLOWED,
      "Access-Control-Max-Age": "86400",
      Vary: "Origin, Access-Control-Request-Headers",
    });
  }
  await next();
  c.res.headers.append("Vary", "Origin");
  if (!isListed) return;
  c.res.headers.set("Access-Control-Allow-Origin", origin);
  c.res.headers.set("Access-Control-Expose-Headers", EXPOSED);
};
