import type { Env } from "../../durable-objects/bindings.ts";
import { fingerprintOf, isSameSecret, secretOf } from "../../durable-objects/rpc/signing.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { hasExpired, WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { SOCKET_TOKEN_PREFIX, TOKEN } from "../../protocol/wire/endpoints.ts";
import { BasePath } from "../http/base-path.ts";
import { HttpError } from "../http/errors.ts";
import { isUpgrade } from "../http/upgrade.ts";
import type { Credential } from "./credential.ts";
import { checkLink } from "./links.ts";
import { findToken } from "./tokens.ts";

const CHALLENGE = 'Basic realm="durafs", charset="UTF-8"';
const VOLUME_IN_URL = /^\/(?:v1\/volumes|dav)\/([^/]+)/;

/** Finds out who a request is from. It throws if the request has no valid credential. */
export async function authenticate(
  request: Request,
  env: Env,
  base = BasePath.NONE,
): Promise<Credential> {
  const secret = rootSecret(env);
  const url = new URL(request.url);
  const route = base.strip(url.pathname);
  if (url.searchParams.has("signature")) return checkLink(request, route, env, secret);

  const token = socketToken(request) ?? headerToken(request);
  if (token && isSameSecret(token, secret)) {
    return { kind: "root", scope: { ...WHOLE_VOLUME, fingerprint: fingerprintOf(secret) } };
  }
  const found = token ? await findToken(env, token, VOLUME_IN_URL.exec(route)?.[1]) : undefined;
  if (found && !hasExpired(found.record, systemRuntime.now())) {
    return { kind: "token", volume: found.volume, scope: found.scope };
  }

  const advice = "send it as `Authorization: Bearer <token>`, or as the Basic password";
  const fault = found
    ? "the token has expired"
    : token
      ? "the token is wrong, or was revoked"
      : `no token was sent: ${advice}`;
  throw new HttpError(401, "EACCES", fault, { "WWW-Authenticate": challengeFor(request) });
}

export function rootSecret(env: Env): string {
  const secret = secretOf(env);
  if (TOKEN.test(secret)) return secret;
  const fault = secret ? "is not printable ASCII" : "is not set";
  const advice = "set it with `npx wrangler secret put DURAFS_SECRET`, or in .dev.vars";
  throw new HttpError(503, "EACCES", `this server's DURAFS_SECRET ${fault}: ${advice}`);
}

/** A page whose token is refused should get the error, and not have the browser ask for a login. */
function challengeFor({ headers }: Request): string {
  const isFromPage =
    headers.has("Sec-Fetch-Site") && /^Bearer ./i.test(headers.get("Authorization") ?? "");
  return isFromPage ? 'Bearer realm="durafs"' : CHALLENGE;
}

function headerToken(request: Request): string | undefined {
  const header = request.headers.get("Authorization") ?? "";
  const [, scheme = "", value = ""] = /^(\w+) +(.*)$/.exec(header) ?? [];
  if (scheme.toLowerCase() === "bearer") return value;
  // A socket never takes a Basic login, which a browser also adds to those that other sites open.
  if (scheme.toLowerCase() !== "basic" || isUpgrade(request)) return undefined;
  try {
    const login = atob(value);
    return login.slice(login.indexOf(":") + 1);
  } catch {
    return undefined;
  }
}

function socketToken(request: Request): string | undefined {
  const protocols = request.headers.get("Sec-WebSocket-Protocol")?.split(/\s*,\s*/);
  const offer = protocols?.find((protocol) => protocol.startsWith(SOCKET_TOKEN_PREFIX));
  const hex = offer?.slice(SOCKET_TOKEN_PREFIX.length);
  return hex?.replace(/../g, (pair) => String.fromCharCode(Number.parseInt(pair, 16)));
}
