import type { Env } from "../durable-objects/common/environment.ts";
import { toHex, toUtf8 } from "../protocol/bytes.ts";
import { SOCKET_TOKEN_PREFIX, TOKEN } from "../protocol/endpoints.ts";
import { type Scope, WHOLE_VOLUME } from "../protocol/scope.ts";
import { HttpError } from "./http/errors.ts";
import { isUpgrade } from "./routes/frames.ts";

const CHALLENGE = { "WWW-Authenticate": 'Basic realm="durafs", charset="UTF-8"' };

/** What a request's credentials allow. Throws if they allow nothing. */
export function authenticate(request: Request, env: Env): Scope {
  const secret = String(env.DURAFS_SECRET ?? "").trim();
  if (!TOKEN.test(secret)) {
    const fault = secret ? "is not printable ASCII" : "is not set";
    const advice = "set it with `npx wrangler secret put DURAFS_SECRET`, or in .dev.vars";
    throw new HttpError(503, "EACCES", `this server's DURAFS_SECRET ${fault}: ${advice}`);
  }
  const offered = socketToken(request);
  if (offered !== undefined && isSame(offered, toHex(toUtf8(secret)))) return WHOLE_VOLUME;
  const token = headerToken(request);
  if (token !== undefined && isSame(token, secret)) return WHOLE_VOLUME;

  const fault = token || offered ? "the token is wrong" : "no token was sent";
  const advice = "send it as `Authorization: Bearer <token>`, or as the Basic password";
  throw new HttpError(401, "EACCES", `${fault}: ${advice}`, CHALLENGE);
}

function headerToken(request: Request): string | undefined {
  const header = request.headers.get("Authorization") ?? "";
  const [, scheme = "", value = ""] = /^(\w+) +(.*)$/.exec(header) ?? [];
  if (scheme.toLowerCase() === "bearer") return value;
  // A browser adds its stored login to a socket that any other site opens.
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
  return offer?.slice(SOCKET_TOKEN_PREFIX.length);
}

/** Takes a time that depends on `given` alone. */
function isSame(given: string, secret: string): boolean {
  const [a, b] = [toUtf8(given), toUtf8(secret)];
  const isSameLength = a.length === b.length;
  return crypto.subtle.timingSafeEqual(a, isSameLength ? b : a) && isSameLength;
}
