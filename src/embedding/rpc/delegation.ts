/**
 * The giving end of `fromRpc`. The receiver runs the SDK itself, and sends its frames and chunks to
 * a function that serves the SDK's routes with the scope of the filesystem that was handed over.
 */
import { Hono } from "hono";
import type { ClientSession } from "../../../client-sdk/session/client-session.ts";
import type { Delegation } from "../../../client-sdk/session/from-rpc.ts";
import { pathOf } from "../../../protocol/model/absolute-paths.ts";
import { type Scope, WHOLE_VOLUME } from "../../../protocol/model/scope.ts";
import { NO_ORIGIN } from "../../chunks/edge-cache.ts";
import type { App } from "../../context.ts";
import { BasePath } from "../../http/base-path.ts";
import { releaseBody } from "../../http/bodies.ts";
import { errorResponse } from "../../http/errors.ts";
import { chunkRoutes } from "../../routes/chunks.ts";
import { frameRoutes } from "../../routes/frames.ts";
import { grepRoutes } from "../../routes/grep.ts";
import type { VolumeLink } from "../../volumes/link.ts";

export async function delegate(session: ClientSession, link: VolumeLink): Promise<Delegation> {
  const requireOpen = () => session.run({ syscall: "delegate" }, async () => {});
  await requireOpen();
  // With a token's id, the receiver needs a pass for each chunk, and owns only its own uploads.
  const token = { id: session.runtime.uniqueId(), expiresAt: null };
  const scope: Scope = { ...(session.parts.subtree?.confinement ?? WHOLE_VOLUME), token };
  const routes = new Hono<App>()
    .use(async (c, next) => {
      await requireOpen();
      c.set("credential", { kind: "token", volume: link.name, scope });
      c.set("base", BasePath.NONE);
      await next().finally(() => releaseBody(c.req.raw));
    })
    .route("/v1/volumes/:volume", frameRoutes)
    .route("/v1/volumes/:volume", chunkRoutes)
    .route("/v1/volumes/:volume", grepRoutes)
    .onError(errorResponse);
  return {
    root: pathOf(scope.prefix),
    async fetch(path, { method = "GET", headers = {}, body = null }) {
      // A socket would outlast the filesystem that it was opened for.
      const plain = new Headers(headers);
      plain.delete("Upgrade");
      const url = `${NO_ORIGIN}/v1/volumes/${link.name}/${path}`;
      return routes.fetch(new Request(url, { method, headers: plain, body }), link.env);
    },
  };
}
