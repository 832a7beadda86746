/** What the server says that it can do. */
import type { MiddlewareHandler } from "hono";
import type { ErrorCode } from "../../protocol/model/errors.ts";
import { HttpError } from "../http/errors.ts";

export const METHOD_NAMES = [
  "OPTIONS",
  "GET",
  "HEAD",
  "PUT",
  "DELETE",
  "PROPFIND",
  "PROPPATCH",
  "MKCOL",
  "COPY",
  "MOVE",
  "LOCK",
  "UNLOCK",
] as const;
export type MethodName = (typeof METHOD_NAMES)[number];

/** The same at every URL: clients ask at the root, and take the answer for all that is below it. */
export function optionsResponse(): Response {
  const headers = { DAV: "1, 2, 3", "MS-Author-Via": "DAV", Allow: METHOD_NAMES.join(", ") };
  return new Response(null, { headers });
}

export function notAllowed(method: string, code: ErrorCode, detail: string): HttpError {
  const others = METHOD_NAMES.filter((name) => name !== method);
  return new HttpError(405, code, detail, { Allow: others.join(", ") });
}

/**
 * Office probes a document's folder without its login, and would prompt for it a second time if
 * challenged. The answer is the same for any URL, so it tells nothing about a volume.
 */
export const officeProbes: MiddlewareHandler = async (c, next) => {
  await next();
  const { method, headers } = c.req.raw;
  const isProbe = method === "OPTIONS" || (method === "HEAD" && c.req.path.endsWith("/"));
  const isOffice = headers.get("User-Agent")?.includes("Microsoft Office");
  if (c.res.status !== 401 || !isProbe || !isOffice || headers.has("Authorization")) return;
  // Hono would otherwise carry the challenge's headers over.
  c.res = undefined;
  c.res = optionsResponse();
};
