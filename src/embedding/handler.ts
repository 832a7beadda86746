import { checkOptions } from "../../client-sdk/session/options.ts";
import { createApp } from "../app.ts";
import { type Bindings, envOf, missingBindings } from "../bindings.ts";
import { BasePath } from "../http/base-path.ts";
import { errorResponse, HttpError } from "../http/errors.ts";

export interface HandlerOptions {
  /** The path that all the routes are below, such as `"/files"`. Default: `"/"`. */
  basePath?: string | undefined;
}

export interface Handler {
  /** Of the context it needs only `waitUntil`, so a framework's own type of it fits. */
  fetch(
    request: Request,
    env: Bindings,
    context?: Pick<ExecutionContext, "waitUntil">,
  ): Promise<Response>;
}

/**
 * Every route of durafs, behind its own authentication. Hand it requests with their URLs unchanged,
 * since links and WebDAV's replies name them.
 *
 * @example
 * const files = createHandler({ basePath: "/files" });
 * app.all("/files/*", (c) => files.fetch(c.req.raw, c.env, c.executionCtx));
 */
export function createHandler(options: HandlerOptions = {}): Handler {
  checkOptions("createHandler", options, ["basePath"]);
  const { basePath = "/" } = options;
  const base = BasePath.parse(basePath, "options.basePath");
  const app = createApp(base);
  const outside = `durafs is served below ${base.href}/, and has to be given a request's whole URL`;

  return {
    async fetch(request, env, context) {
      if (!base.contains(new URL(request.url).pathname)) {
        return errorResponse(new HttpError(404, "ENOTSUP", outside));
      }
      const fault = missingBindings(env);
      if (fault) return errorResponse(new HttpError(503, "ENOTSUP", fault));
      return app.fetch(request, envOf(env), context as ExecutionContext | undefined);
    },
  };
}
