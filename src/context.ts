import type { Context } from "hono";
import type { Env } from "../durable-objects/common/environment.ts";
import type { Scope } from "../protocol/scope.ts";
import { VolumeLink } from "./volumes/link.ts";

export interface App {
  Bindings: Env;
  Variables: { scope: Scope };
}

/** The volume that a request names, as far as its credentials reach. */
export function volumeOf(c: Context<App>): VolumeLink {
  return new VolumeLink(c.env, c.req.param("volume") ?? "", c.var.scope, (work) => {
    try {
      c.executionCtx.waitUntil(work);
    } catch {
      // The handler was called without a context. The work lasts as long as the request does.
    }
  });
}
