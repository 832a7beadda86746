import type { Context, MiddlewareHandler } from "hono";
import type { Env } from "../durable-objects/bindings.ts";
import { FsError } from "../protocol/model/errors.ts";
import type { Credential } from "./access/credential.ts";
import { VolumeLink } from "./volumes/link.ts";
import { locationOf } from "./volumes/location.ts";

export interface App {
  Bindings: Env;
  Variables: { credential: Credential };
}

/** The volume that a request names, as far as its credentials reach. */
export function volumeOf(c: Context<App>): VolumeLink {
  const name = c.req.param("volume") ?? "";
  const { volume = name, scope } = c.var.credential;
  if (volume !== name) throw new FsError("EACCES", "these credentials are for another volume");
  const waitUntil = (work: Promise<unknown>) => {
    try {
      c.executionCtx.waitUntil(work);
    } catch {
      // The handler was called without a context. The work lasts as long as the request does.
    }
  };
  const { origin } = new URL(c.req.url);
  return new VolumeLink(c.env, name, scope, { origin, waitUntil, location: locationOf(c.req.raw) });
}

export const adminOnly: MiddlewareHandler<App> = (c, next) => {
  if (c.var.credential.kind === "root") return next();
  throw new FsError("EACCES", "this takes the root secret");
};
