import { waitUntil } from "cloudflare:workers";
import { Hono } from "hono";
import { Admin } from "../../client-sdk/api/admin.ts";
import { Requests } from "../../client-sdk/api/requests.ts";
import { wrongValue } from "../../client-sdk/node-api/arguments.ts";
import { checkOptions, toVolumeName, type VolumeName } from "../../client-sdk/session/options.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { DEFAULT_VOLUME } from "../../protocol/wire/endpoints.ts";
import { rootSecret } from "../access/authenticate.ts";
import { type Bindings, envOf, missingBindings } from "../bindings.ts";
import type { App } from "../context.ts";
import { BasePath } from "../http/base-path.ts";
import { errorResponse } from "../http/errors.ts";
import { adminRoutes } from "../routes/admin.ts";

export interface OpenAdminOptions {
  /** The public address of the routes, with their base path. Only `createLink` needs it. */
  url?: string | URL | undefined;
  /** Default: `"default"`. */
  volume?: VolumeName | undefined;
}

/** It only fills the place of a host in requests that never leave the Worker. */
const NO_ORIGIN = "https://durafs.invalid";

/**
 * The admin client, with full rights, through the Worker's own bindings. It returns at once.
 *
 * @example
 * const admin = openAdmin(env, { url: "https://example.com/files" });
 * const { url } = await admin.createLink("/report.pdf");
 */
export function openAdmin(bindings: Bindings, options: OpenAdminOptions = {}): Admin {
  checkOptions("openAdmin", options, ["url", "volume"]);
  const { url, volume = DEFAULT_VOLUME } = options;
  const address = url === undefined ? undefined : addressOf(url);
  const fault = missingBindings(bindings);
  if (fault) throw new FsError("ENOTSUP", fault);

  const env = envOf(bindings);
  const app = trustingApp(address?.base);
  const context = { waitUntil } as ExecutionContext;
  const requests = new Requests(`${address?.origin ?? NO_ORIGIN}/v1`, async (target, init) =>
    app.fetch(new Request(target, init), env, context),
  );
  return new Admin(requests, toVolumeName(volume));
}

/**
 * The admin routes with no authentication. Only one client holds this app, and the public one has
 * no way in to it, so there is no header or URL by which a request could claim these rights.
 */
function trustingApp(base: BasePath | undefined) {
  return new Hono<App>({ getPath: (request) => new URL(request.url).pathname })
    .use((c, next) => {
      c.set("credential", { kind: "root", scope: WHOLE_VOLUME });
      c.set("base", base ?? BasePath.NONE);
      return next();
    })
    .post("/v1/volumes/:volume/links", (c, next) => {
      if (!base) {
        const advice = 'add it, as in openAdmin(env, { url: "https://example.com/files" })';
        throw new FsError("EINVAL", `a link needs the public address of the routes: ${advice}`);
      }
      // Links are signed with the secret. This says how to set it.
      rootSecret(c.env);
      return next();
    })
    .route("/", adminRoutes)
    .onError(errorResponse);
}

function addressOf(url: string | URL): { origin: string; base: BasePath } {
  const parsed = URL.parse(String(url));
  if (!parsed || !/^https?:$/.test(parsed.protocol)) {
    throw wrongValue("options.url", "must start with http:// or https://");
  }
  return { origin: parsed.origin, base: BasePath.parse(parsed.pathname, "options.url") };
}
