import { type Context, Hono } from "hono";
import * as v from "valibot";
import { makeDirectories } from "../../client-sdk/fs/make-directories.ts";
import type { Router } from "../../client-sdk/routing/router.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { count, decimal, validate, wholeNumber } from "../../protocol/wire/fields.ts";
import { authenticate } from "../access/authenticate.ts";
import { type App, volumeOf } from "../context.ts";
import { checkConditions, ifConditionsHold, statIfAny } from "../files/conditions.ts";
import { followFile } from "../files/follow-file.ts";
import { PathHistory } from "../files/path-history.ts";
import { serveFile } from "../files/serve-file.ts";
import { storeFile } from "../files/store-file.ts";
import { readBody } from "../http/bodies.ts";
import { fromCursor, toCursor } from "../http/cursors.ts";
import { HttpError, jsonResponse, methodNotAllowed } from "../http/errors.ts";
import { filePathOf, queryFlag } from "../http/url-paths.ts";
import { openSession } from "../volumes/session.ts";

const listingQuery = v.object({
  cursor: v.optional(v.string()),
  limit: v.optional(decimal(wholeNumber(1, LIMITS.listPageEntries))),
});
const deleteQuery = v.object({ recursive: queryFlag });
const followQuery = v.object({
  follow: queryFlag,
  wait: queryFlag,
  start: v.optional(decimal(count), "0"),
});

export const fileRoutes = new Hono<App>().all("/files/*", async (c) => {
  const path = filePathOf(c.req.path);
  try {
    return await dispatch(c, path);
  } catch (error) {
    if (!(error instanceof FsError) || error instanceof HttpError) throw error;
    throw new FsError(error.code, error.detail, { syscall: c.req.method, path });
  }
});

async function dispatch(c: Context<App>, path: string): Promise<Response> {
  const request = c.req.raw;
  const session = await openSession(volumeOf(c));
  const history = new PathHistory(c, session.router);
  if (request.method === "GET") {
    const { follow, wait, start } = validate(followQuery, c.req.query());
    const reauthenticate = () => authenticate(request, c.env, c.var.base);
    if (follow)
      return followFile(session, path, { start, wait, signal: request.signal, reauthenticate });
    // Ignoring these would send the whole file as if it were the rest, or fail without waiting.
    if (wait || start > 0) throw new FsError("EINVAL", "`wait` and `start` need `follow`");
  }
  switch (request.method) {
    case "GET":
    case "HEAD":
      return serveFile(session, history, request, path).catch((error: unknown) => {
        // A directory may have taken the name that a link was made for.
        if (hasCode(error, "EISDIR") && c.var.credential.kind !== "link")
          return list(session.router, path, c.req.query());
        throw error;
      });
    case "PUT":
      return path.endsWith("/")
        ? makeDirectory(history, request, path)
        : storeFile(session, history, request, path);
    case "DELETE":
      return remove(history, request, path, c.req.query());
    default:
      throw methodNotAllowed("GET, HEAD, PUT, DELETE");
  }
}

async function list(router: Router, path: string, query: unknown): Promise<Response> {
  const { cursor, limit } = validate(listingQuery, query);
  const args = { after: fromCursor(v.string(), cursor), limit, withStats: true };
  const { entries, more } = (await router.call("list", path, args)).value;
  const last = more ? entries.at(-1) : undefined;
  return jsonResponse({
    entries: entries.map(({ name, kind, stat }) => ({
      name,
      type: kind,
      ...(stat && { size: stat.size, mode: stat.mode, mtimeMs: stat.mtime, etag: stat.etag }),
    })),
    cursor: toCursor(last?.name),
  });
}

async function makeDirectory(history: PathHistory, request: Request, path: string) {
  const { router } = history;
  await readBody(request, 0, "the body of a PUT that makes a directory");
  await checkConditions(history, request, path, await statIfAny(router, path));
  const made: string[] = [];
  try {
    await makeDirectories(router, path, 0o755, made);
  } catch (error) {
    // A parent that somebody has used meanwhile stays, and the first failure is the one to report.
    for (const parent of made.reverse()) await router.call("rmdir", parent, {}).catch(() => {});
    throw error;
  }
  return new Response(null, { status: made.length > 0 ? 201 : 204 });
}

async function remove(history: PathHistory, request: Request, path: string, query: unknown) {
  const { router } = history;
  const { recursive } = validate(deleteQuery, query);
  await ifConditionsHold(history, request, path, async ({ ifMatch, create }) => {
    if (create === "only") throw new FsError("ENOENT");
    try {
      await router.call("unlink", path, { ifMatch });
    } catch (error) {
      if (!hasCode(error, "EISDIR")) throw error;
      await router.call(recursive ? "remove" : "rmdir", path, {});
    }
  });
  return new Response(null, { status: 204 });
}
