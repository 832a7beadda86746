import { type Context, Hono } from "hono";
import { hasCode } from "../../protocol/model/errors.ts";
import { type App, volumeOf } from "../context.ts";
import { PathHistory } from "../files/path-history.ts";
import { errorResponse, HttpError } from "../http/errors.ts";
import { openSession } from "../volumes/session.ts";
import { parseIf, tokensIn } from "./if-header.ts";
import { copy } from "./methods/copy.ts";
import { remove } from "./methods/delete.ts";
import { get } from "./methods/get.ts";
import { lock, unlock } from "./methods/lock.ts";
import { mkcol } from "./methods/mkcol.ts";
import { move } from "./methods/move.ts";
import { propfind } from "./methods/propfind.ts";
import { proppatch } from "./methods/proppatch.ts";
import { put } from "./methods/put.ts";
import { METHOD_NAMES, type MethodName, notAllowed, optionsResponse } from "./options.ts";
import { answerForParent, PARENT_METHODS } from "./parents.ts";
import { evaluateIf } from "./preconditions.ts";
import { locked, NamedRefusal } from "./refusals.ts";
import type { DavRequest, Method } from "./request.ts";
import { DAV_ROOT, VolumeUrls } from "./volume-urls.ts";

const METHODS: Record<MethodName, Method> = {
  OPTIONS: async () => optionsResponse(),
  GET: get,
  HEAD: get,
  PUT: put,
  DELETE: remove,
  PROPFIND: propfind,
  PROPPATCH: proppatch,
  MKCOL: mkcol,
  COPY: copy,
  MOVE: move,
  LOCK: lock,
  UNLOCK: unlock,
};

/** WebDAV: classes 1, 2 and 3 of RFC 4918. */
export const davRoutes = new Hono<App>()
  .on(PARENT_METHODS, "/", answerForParent)
  .all(DAV_ROOT, answerForParent)
  .all(`${DAV_ROOT}/`, answerForParent)
  .all(`${DAV_ROOT}/:volume/*`, dispatch)
  .onError((error) => (error instanceof NamedRefusal ? error.toResponse() : errorResponse(error)));

async function dispatch(c: Context<App>): Promise<Response> {
  const request = c.req.raw;
  const name = METHOD_NAMES.find((it) => it === request.method);
  if (!name) throw notAllowed(request.method, "ENOTSUP", `WebDAV has no ${request.method}`);
  const link = volumeOf(c);
  const urls = new VolumeUrls(request.url, c.var.base, link.name);
  const path = urls.requestPath();
  const ifLists = parseIf(request.headers.get("If"));
  const session = await openSession(link, ifLists.length > 0 ? tokensIn(ifLists) : undefined);
  const { router } = session;
  const history = new PathHistory(c, router);
  const dav: DavRequest = { request, urls, path, session, router, history, ifLists };
  try {
    return await METHODS[name]({ ...dav, seen: await evaluateIf(dav) });
  } catch (error) {
    if (error instanceof HttpError || !hasCode(error, "EBUSY")) throw error;
    throw locked(dav, error, "lock-token-submitted");
  }
}
