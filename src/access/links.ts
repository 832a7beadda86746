/** A link is a file's URL with a signed query. It dies with the token or the secret that made it. */
import * as v from "valibot";
import type { Env } from "../../durable-objects/bindings.ts";
import { fingerprintOf, isSameSecret, sign } from "../../durable-objects/rpc/signing.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { type Access, hasExpired } from "../../protocol/model/scope.ts";
import { VOLUME_NAME } from "../../protocol/wire/endpoints.ts";
import { access, count, decimal } from "../../protocol/wire/fields.ts";
import { HttpError } from "../http/errors.ts";
import { filePathOf } from "../http/url-paths.ts";
import type { Credential } from "./credential.ts";
import { authorityOf } from "./tokens.ts";

export interface LinkTerms {
  access: Access;
  /** In seconds since 1970. */
  expires: number;
  /** The id of the token that made it, or `root`. */
  by: string;
}

const FILE_URL = /^\/v1\/volumes\/([^/]+)\/files\/.*[^/]$/;
const METHODS = { read: ["GET", "HEAD"], write: ["PUT"] };

const signedQuery = v.object({
  access,
  expires: decimal(count),
  by: v.pipe(v.string(), v.regex(/^(root|[0-9a-f]{16})$/)),
  signature: v.string(),
});

export function signatureOf(
  secret: string,
  volumeKey: string,
  keys: readonly string[],
  terms: LinkTerms,
) {
  return sign(
    `${volumeKey} ${secret}`,
    "link",
    keys.join("/"),
    terms.access,
    terms.expires,
    terms.by,
  );
}

/** `route` is the URL's path below the base path, which is not signed and so can change. */
export async function checkLink(
  request: Request,
  route: string,
  env: Env,
  secret: string,
): Promise<Credential> {
  const { searchParams } = new URL(request.url);
  const volume = FILE_URL.exec(route)?.[1] ?? "";
  const query = v.safeParse(signedQuery, Object.fromEntries(searchParams));
  if (!query.success || !VOLUME_NAME.test(volume))
    throw refusal("is incomplete, or not for this URL");
  const { signature, ...terms } = query.output;
  const { keys } = parsePath(filePathOf(route));

  const authority = await authorityOf(env, volume, terms.by);
  if (!authority || !isSameSecret(signature, signatureOf(secret, authority.key, keys, terms))) {
    throw refusal("has a wrong signature");
  }
  const now = systemRuntime.now();
  if (terms.expires * SECOND <= now) throw refusal("has expired");
  if (terms.by !== "root" && (!authority.token || hasExpired(authority.token, now))) {
    throw refusal("was made with a token that has expired or been revoked");
  }
  const methods = METHODS[terms.access];
  if (!methods.includes(request.method)) throw refusal(`is for ${methods.join(" and ")} only`);
  const { volumeId } = authority;
  const fingerprint = fingerprintOf(secret);
  // The scope carries an expiry, so that a socket which is opened for the link ends with it.
  const expiresAt = Math.min(terms.expires * SECOND, authority.token?.expiresAt ?? Infinity);
  const token = { id: terms.by, expiresAt };
  const scope = { prefix: keys, access: terms.access, volumeId, fingerprint, token };
  return { kind: "link", volume, scope };
}

/** The status is not 401, which would make a browser ask the recipient for a password. */
function refusal(fault: string): HttpError {
  return new HttpError(403, "EACCES", `this link ${fault}`);
}
