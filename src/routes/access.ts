import { type Context, Hono } from "hono";
import * as v from "valibot";
import type { Router } from "../../client-sdk/routing/router.ts";
import { volumeStub } from "../../durable-objects/platform/stubs.ts";
import type { TokenRecord } from "../../durable-objects/volume/tokens.ts";
import { lastNameOf, parentOf, pathOf } from "../../protocol/model/absolute-paths.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { HOUR, LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { readOnly, requireWithin, type Scope } from "../../protocol/model/scope.ts";
import { access as accessField, wholeNumber } from "../../protocol/wire/fields.ts";
import { rootSecret } from "../access/authenticate.ts";
import { signatureOf } from "../access/links.ts";
import { newToken } from "../access/tokens.ts";
import { type App, adminOnly, volumeOf, volumeOfClient } from "../context.ts";
import { statIfAny } from "../files/conditions.ts";
import { readJson } from "../http/bodies.ts";
import { jsonResponse, methodNotAllowed } from "../http/errors.ts";
import { openSession } from "../volumes/session.ts";

const access = v.optional(accessField, "read");

// Unknown fields are refused, since a misspelt one would make a token wider or longer-lived than
// meant.
const tokenBody = v.strictObject(
  {
    prefix: v.optional(v.pipe(v.string(), v.nonEmpty("expected a path")), "/"),
    access,
    expiresIn: v.nullish(wholeNumber(1, LIMITS.tokenSeconds)),
    label: v.optional(v.pipe(v.string(), v.maxLength(LIMITS.tokenLabelLength)), ""),
  },
  "a token's terms are an object of prefix, access, expiresIn and label",
);
const linkBody = v.strictObject(
  {
    path: v.string(),
    access,
    expiresIn: v.optional(wholeNumber(1, LIMITS.linkSeconds), HOUR / SECOND),
  },
  "a link's terms are an object of path, access and expiresIn",
);

export const accessRoutes = new Hono<App>()
  .get("/whoami", whoAmI)
  .post("/volumes/:volume/links", createLink)
  .use("/volumes/:volume/tokens/*", adminOnly)
  .get("/volumes/:volume/tokens", listTokens)
  .post("/volumes/:volume/tokens", createToken)
  .delete("/volumes/:volume/tokens/:id", revokeToken)
  .all("/whoami", () => Promise.reject(methodNotAllowed("GET")))
  .all("/volumes/:volume/links", () => Promise.reject(methodNotAllowed("POST")))
  .all("/volumes/:volume/tokens", () => Promise.reject(methodNotAllowed("GET, POST")))
  .all("/volumes/:volume/tokens/:id", () => Promise.reject(methodNotAllowed("DELETE")));

function whoAmI(c: Context<App>): Response {
  const { kind, volume, scope } = c.var.credential;
  return jsonResponse({
    admin: kind === "root",
    volume,
    prefix: pathOf(scope.prefix),
    access: scope.access,
    id: scope.token?.id,
    expiresAt: dateOf(scope.token?.expiresAt),
  });
}

async function createToken(c: Context<App>): Promise<Response> {
  const { prefix: path, access, expiresIn, label } = await readJson(c.req.raw, tokenBody);
  const { names } = parsePath(path);
  if (names.includes("..")) throw new FsError("EINVAL", "prefix: it cannot hold '..'");
  const { name } = (await volumeOf(c).current()).info;
  const { token, id, hash } = await newToken(name);
  const createdAt = systemRuntime.now();
  const expiresAt = expiresIn ? createdAt + expiresIn * SECOND : null;
  const record = {
    id,
    hash,
    prefix: pathOf(names),
    access,
    label,
    createdAt,
    expiresAt,
  };
  if (!(await volumeStub(c.env, name).addToken(record))) {
    throw new FsError("ENOSPC", `a volume has at most ${LIMITS.tokensPerVolume} tokens`);
  }
  return jsonResponse({ ...describe(record), token }, 201);
}

async function listTokens(c: Context<App>): Promise<Response> {
  const { name } = (await volumeOf(c).current()).info;
  return jsonResponse({ tokens: (await volumeStub(c.env, name).listTokens()).map(describe) });
}

async function revokeToken(c: Context<App>): Promise<Response> {
  const { name } = (await volumeOf(c).current()).info;
  if (await volumeStub(c.env, name).revokeToken(c.req.param("id") ?? ""))
    return new Response(null, { status: 204 });
  throw new FsError("ENOENT", "the volume has no token with this id");
}

async function createLink(c: Context<App>): Promise<Response> {
  const { path, access, expiresIn } = await readJson(c.req.raw, linkBody);
  const { scope } = c.var.credential;
  if (access === "write" && scope.access !== "write") throw readOnly();
  const link = volumeOfClient(c);
  const { info } = await link.current();
  const { router } = await openSession(link);

  // A link reaches one name and follows no symlink, so it is made for where the path leads now.
  const stat =
    access === "read"
      ? (await router.call("stat", path, { follow: true })).value
      : await statIfAny(router, path);
  const wanted = parsePath(path);
  if (stat?.kind === "directory" || wanted.ending !== "name")
    throw new FsError("EISDIR", "a link is to one file");
  const names = stat
    ? (await router.resolve(path)).names
    : await namesOfNewFile(router, scope, wanted.names);
  const { keys } = parsePath(pathOf(names));
  requireWithin(scope, keys);

  const expiresAt = Math.min(
    systemRuntime.now() + expiresIn * SECOND,
    scope.token?.expiresAt ?? Infinity,
  );
  const terms = { access, expires: Math.ceil(expiresAt / SECOND), by: scope.token?.id ?? "root" };
  const signature = signatureOf(rootSecret(c.env), info.ref.key, keys, terms);
  const url = new URL(
    `${c.var.base.href}/v1/volumes/${info.name}/files/${names.map(encodeURIComponent).join("/")}`,
    c.req.url,
  );
  url.search = String(new URLSearchParams({ ...terms, expires: String(terms.expires), signature }));
  return jsonResponse({ url: url.href, expiresAt: dateOf(terms.expires * SECOND) }, 201);
}

/**
 * Resolves the path of a file that does not exist yet. It refuses one that no PUT could make, which
 * otherwise only the link's recipient would find out.
 */
async function namesOfNewFile(router: Router, scope: Scope, names: readonly string[]) {
  if (names.includes(".."))
    throw new FsError("EINVAL", "path: that of a new file cannot hold '..'");
  const path = pathOf(names);
  if (await statIfAny(router, path, false)) {
    throw new FsError("ENOENT", "path: it is a symlink that leads nowhere");
  }
  // A token may not look above its own prefix.
  if (names.length <= scope.prefix.length) return names;
  if ((await statIfAny(router, parentOf(path)))?.kind !== "directory") {
    throw new FsError("ENOENT", `path: make the folder ${parentOf(path)} first`);
  }
  return [...(await router.resolve(parentOf(path))).names, lastNameOf(path)];
}

function describe({ id, prefix, access, label, createdAt, expiresAt }: TokenRecord) {
  return { id, prefix, access, label, createdAt: dateOf(createdAt), expiresAt: dateOf(expiresAt) };
}

function dateOf(time: number | null | undefined): string | null {
  return time ? new Date(time).toISOString() : null;
}
