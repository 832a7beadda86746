import type { Context, MiddlewareHandler } from "hono";
import type { Env } from "../durable-objects/bindings.ts";
import { pathOf } from "../protocol/model/absolute-paths.ts";
import { FsError } from "../protocol/model/errors.ts";
import { DEFAULT_VOLUME, OWN_VOLUME } from "../protocol/wire/endpoints.ts";
import type { Credential } from "./access/credential.ts";
import type { BasePath } from "./http/base-path.ts";
import { VolumeLink } from "./volumes/link.ts";
import { locationOf } from "./volumes/location.ts";

export interface App {
  Bindings: Env;
  Variables: { credential: Credential; base: BasePath };
}

/** The volume that a request names, as far as its credentials reach. */
export function volumeOf(c: Context<App>): VolumeLink {
  const name = c.req.param("volume") ?? "";
  const { volume = name } = c.var.credential;
  if (volume === name) return linkTo(c, name);
  const reach = `they reach only ${JSON.stringify(pathOf(c.var.credential.scope.prefix))} in ${JSON.stringify(volume)}`;
  throw new FsError("EACCES", `these credentials are for another volume: ${reach}`);
}

/** As `volumeOf`, for the SDK's routes, where a client may leave the volume to its token. */
export function volumeOfClient(c: Context<App>): VolumeLink {
  if (c.req.param("volume") !== OWN_VOLUME) return volumeOf(c);
  return linkTo(c, c.var.credential.volume ?? DEFAULT_VOLUME);
}

function linkTo(c: Context<App>, name: string): VolumeLink {
  const { scope } = c.var.credential;
  const waitUntil = (work: Promise<unknown>) => {
    try {
      c.executionCtx.waitUntil(work);
    } catch {
      // The handler was called without a context. The work lasts as long as the request does.
    }
  };
  // The edge cache keeps its keys below this, and so out of the paths of a Worker that embeds durafs.
  const origin = new URL(c.req.url).origin + c.var.base.href;
  return new VolumeLink(c.env, name, scope, { origin, waitUntil, location: locationOf(c.req.raw) });
}

export const adminOnly: MiddlewareHandler<App> = (c, next) => {
  if (c.var.credential.kind === "root") return next();
  throw new FsError("EACCES", "this takes the root secret");
};
