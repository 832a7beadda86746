import type { Context } from "hono";
import { rootSecret } from "../access/authenticate.ts";
import type { App } from "../context.ts";
import { page } from "./page.generated.ts";

// Hashes rather than 'self', which would also admit any script or style sheet stored in a volume.
const POLICY = [
  "default-src 'none'",
  `script-src 'sha256-${page.scriptHash}'`,
  `style-src 'sha256-${page.styleHash}'`,
  "img-src 'self' data:",
  "media-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = {
  "Content-Type": "text/html; charset=utf-8",
  "Content-Security-Policy": POLICY.join("; "),
  "Cross-Origin-Opener-Policy": "same-origin",
  "Referrer-Policy": "no-referrer",
  "X-Content-Type-Options": "nosniff",
  "Cache-Control": "no-cache",
  ETag: `"${page.hash}"`,
};

/** The console is one document with nothing of any volume in it, so it takes no credentials. */
export function serveConsole(c: Context<App>): Response {
  // Throws, and says why, on a server that nobody could sign in to.
  rootSecret(c.env);
  // The page finds the other routes relative to its own URL, which therefore has to end in a slash.
  const { pathname, search } = new URL(c.req.url);
  if (!pathname.endsWith("/")) return c.redirect(`${c.var.base.href}/${search}`, 307);
  return c.req.header("If-None-Match")?.includes(HEADERS.ETag)
    ? new Response(null, { status: 304, headers: HEADERS })
    : new Response(page.html, { headers: HEADERS });
}
