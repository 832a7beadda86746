/** Every route, with no token and with each kind of token that must not use it. */
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { sha256, toHex } from "../../protocol/model/bytes.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import { WHOLE_VOLUME } from "../../protocol/model/scope.ts";
import { CHUNK_DIGEST_HEADER, FRAME_CONTENT_TYPE } from "../../protocol/wire/endpoints.ts";
import { decodeFrame, encodeFrame } from "../../protocol/wire/frame.ts";
import { app } from "../../src/app.ts";
import { VolumeLink } from "../../src/volumes/link.ts";
import { openSession } from "../../src/volumes/session.ts";
import { METHOD_NAMES } from "../../src/webdav/options.ts";
import { SECRET } from "../support/admin.ts";
import { lockinfo, set, update } from "../support/dav.ts";
import { admin, newVolume } from "./support.ts";

const API = "/v1/volumes/:volume";
const CHUNK = new Uint8Array(33);
const MOUNT = { sources: [{ type: "r2", binding: "DURAFS_BUCKET", prefix: "mounted" }] };
const json = (body) => () => ({ body: JSON.stringify(body) });
const frame = (op, args, ticket?) => () => ({
  headers: { "Content-Type": FRAME_CONTENT_TYPE },
  body: encodeFrame([{ id: 1, body: { op, args, slot: 0, ticket: ticket?.() } }]),
});
const ticket = () => ({ lane: crypto.randomUUID(), seq: 1, issuedAt: Date.now() });
const stat = frame("stat", { at: "/in/file", follow: true });
const mkdir = frame("mkdir", { at: "/in/new", mode: 0o755 }, ticket);
const upgrade = () => ({ headers: { Upgrade: "websocket" } });
const to = ({ volume }) => ({ headers: { Destination: `/dav/${volume}/in/new` } });

/**
 * What a route needs: `root`, to `write` or to `read` in `/in`, a token of the `volume`, or `any`
 * token. With `own`, only the token that began the upload will do.
 */
const ROUTES = [
  ["any", "GET /v1/whoami"],
  ["root", "GET /v1/volumes"],
  ["root", `GET ${API}`],
  ["root", `PUT ${API}`],
  ["root", `PATCH ${API}`, json({ quotaBytes: 1 })],
  ["root", `DELETE ${API}`],
  ["root", `POST ${API}/fsck`],
  ["root", `GET ${API}/tokens`],
  ["root", `POST ${API}/tokens`, json({ prefix: "/in" })],
  ["root", `DELETE ${API}/tokens/:id`],
  ["root", `GET ${API}/mounts`],
  ["root", `GET ${API}/mounts/in/m`],
  ["root", `PUT ${API}/mounts/in/new`, json(MOUNT)],
  ["root", `POST ${API}/mounts/in/m`, json({ action: "sync" })],
  ["root", `DELETE ${API}/mounts/in/m`],
  ["read", `POST ${API}/mounted/:index`, frame("stat", { at: "/in/m", follow: true })],
  ["write", `POST ${API}/mounted/:index`, frame("mkdir", { at: "/in/m/d", mode: 0o755 }, ticket)],
  ["volume", `GET ${API}/mounted/:index`, upgrade],
  ["read", `POST ${API}/links`, json({ path: "/in/file" })],
  ["write", `POST ${API}/links`, json({ path: "/in/new", access: "write" })],
  ["read", `GET ${API}/files/in/file`],
  ["read", `GET ${API}/files/in/file?follow`],
  ["read", `HEAD ${API}/files/in/file`],
  ["read", `GET ${API}/files/in/`],
  ["write", `PUT ${API}/files/in/file`, () => ({ body: "new" })],
  ["write", `PUT ${API}/files/in/new/`],
  ["write", `DELETE ${API}/files/in/file`],
  ["read", `POST ${API}/shards/:index`, stat],
  ["write", `POST ${API}/shards/:index`, mkdir],
  ["read", `POST ${API}/replicas/:index`, stat],
  ["write", `POST ${API}/coordinators/:index`, mkdir],
  ["volume", `GET ${API}/shards/:index`, upgrade],
  ["volume", `GET ${API}/replicas/:index`, upgrade],
  ["volume", `GET ${API}/coordinators/:index`, upgrade],
  ["read", `POST ${API}/grep`, json({ path: "/in/file", query: { pattern: "con" } })],
  ["volume", `POST ${API}/chunks`, json({ chunks: [] })],
  ["own", `GET ${API}/chunks/:blob/:index?offset=0&length=1&pass=:pass`],
  [
    "own",
    `PUT ${API}/chunks/:blob/1?slot=:slot`,
    ({ digest }) => ({ body: CHUNK, headers: { [CHUNK_DIGEST_HEADER]: digest } }),
  ],
  ["any", "OPTIONS /"],
  ["any", "PROPFIND /", () => ({ headers: { Depth: "1" } })],
  ["any", "PROPFIND /dav", () => ({ headers: { Depth: "1" } })],
  ["any", "PROPFIND /dav/", () => ({ headers: { Depth: "1" } })],
  ["volume", "OPTIONS /dav/:volume/in/file"],
  ["read", "GET /dav/:volume/in/file"],
  ["read", "HEAD /dav/:volume/in/file"],
  ["read", "PROPFIND /dav/:volume/in/", () => ({ headers: { Depth: "1" } })],
  ["write", "PUT /dav/:volume/in/file", () => ({ body: "new" })],
  ["write", "DELETE /dav/:volume/in/file"],
  ["write", "MKCOL /dav/:volume/in/new"],
  ["write", "PROPPATCH /dav/:volume/in/file", () => ({ body: update(set("<x:a>1</x:a>")) })],
  ["write", "COPY /dav/:volume/in/file", to],
  ["write", "MOVE /dav/:volume/in/file", to],
  ["write", "LOCK /dav/:volume/in/file", () => ({ body: lockinfo() })],
  ["write", "UNLOCK /dav/:volume/in/locked", () => ({ headers: { "Lock-Token": "<urn:a>" } })],
].map(([needs, line, init]) => ({ needs, line, init }));

const ADMITS = {
  root: ["root"],
  own: ["good"],
  write: ["good"],
  read: ["good", "read-only"],
  volume: ["good", "read-only", "out-of-scope"],
  any: ["good", "read-only", "out-of-scope", "wrong-volume"],
};
const UNKNOWN = ["none", "made-up", "expired", "revoked"];

test("the table has every route", () => {
  const isOpen = ({ method, path }) => method === "GET" && !/^\/(v1|dav)/.test(path);
  for (const { method, path } of app.routes.filter((route) => !isOpen(route))) {
    const pattern = new RegExp(`^${path.replace(/:\w+/g, "[^/]+").replace("/*", ".*")}(\\?|$)`);
    const isTried = ROUTES.map(({ line }) => line.split(" ")).some(
      ([tried, at]) => ["ALL", tried].includes(method) && pattern.test(at),
    );
    expect(isTried, `${method} ${path}`).toBe(true);
  }
  const inDav = ROUTES.filter(({ line }) => line.includes("/dav/:volume"));
  expect(new Set(inDav.map(({ line }) => line.split(" ")[0]))).toEqual(new Set(METHOD_NAMES));
});

test.for(ROUTES)("$line needs: $needs", async ({ needs, line, init }) => {
  const { name: volume, fs, pass, sql } = await newVolume();
  await fs.mkdir("/in");
  await fs.writeFile("/in/file", "contents");
  if (line.includes("/mount")) await admin.json("PUT", `/v1/volumes/${volume}/mounts/in/m`, MOUNT);
  const make = (terms = {}, of = volume) => admin.createToken(of, { prefix: "/in", ...terms });
  const tokens = {
    none: {},
    "made-up": { token: `dfs_${"0".repeat(40)}` },
    expired: await make({ expiresIn: 60 }),
    revoked: await make(),
    "wrong-volume": await make({}, await admin.createVolume()),
    "out-of-scope": await make({ prefix: "/inn" }),
    "read-only": await make({ access: "read" }),
    good: await make(),
    root: { token: SECRET },
  };
  await admin.request("DELETE", `/v1/volumes/${volume}/tokens/${tokens.revoked.id}`);
  await pass(60 * SECOND);

  const scope = { ...WHOLE_VOLUME, token: { id: tokens.good.id, expiresAt: null } };
  const link = new VolumeLink(env, volume, scope);
  const { router } = await openSession(link);
  const lock = { token: "urn:a", shared: false, deep: false, owner: "", seconds: 60 };
  await router.call("reserve", "/in/locked", { ...lock, create: "only" });
  const { value: upload } = await router.call("beginUpload", "/in/big", { create: "only" });
  const digest = toHex(await sha256(CHUNK));
  await link.putChunk({ blob: upload.blob, index: 0 }, upload.slot, CHUNK, digest);
  const values = { ...upload, volume, digest, index: 0, id: tokens["read-only"].id };

  async function attempt(who: string) {
    const [method, path] = line.replace(/:(\w+)/g, (_, name) => values[name]).split(" ");
    const { headers, ...rest } = init?.(values) ?? {};
    const Authorization = tokens[who].token ? `Bearer ${tokens[who].token}` : "";
    const response = await admin.request(method, path, {
      ...rest,
      headers: { ...headers, Authorization },
    });
    const body = new Uint8Array(await response.arrayBuffer());
    if (response.headers.get("Content-Type") !== FRAME_CONTENT_TYPE) {
      return response.status < 300 ? "ok" : response.status;
    }
    const { kind, code } = decodeFrame(body)[0].body;
    return code === "EACCES" ? 403 : (code ?? kind);
  }

  const stored = () =>
    Promise.all(["entries", "reservations", "uploads"].map((it) => sql(`SELECT * FROM ${it}`)));
  const before = await stored();
  const admitted = ADMITS[needs];
  for (const who of Object.keys(tokens).filter((it) => ![...admitted, "root"].includes(it))) {
    expect(await attempt(who), who).toBe(UNKNOWN.includes(who) ? 401 : 403);
  }
  expect(await stored()).toEqual(before);
  for (const who of admitted) expect(await attempt(who), who).toBe("ok");
});
