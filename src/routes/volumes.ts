import { type Context, Hono } from "hono";
import * as v from "valibot";
import type { Env } from "../../durable-objects/bindings.ts";
import { VolumeChunks } from "../../durable-objects/blobs/volume-chunks.ts";
import { askEach } from "../../durable-objects/platform/fan-out.ts";
import { JURISDICTIONS } from "../../durable-objects/platform/identity.ts";
import {
  catalogStub,
  mountStub,
  shardNamespace,
  shardStub,
  volumeStub,
} from "../../durable-objects/platform/stubs.ts";
import type { VolumeSettings } from "../../durable-objects/volume/volume.ts";
import { LOCATION_HINTS } from "../../protocol/format/blob-ids.ts";
import { FsError, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { DEFAULT_VOLUME } from "../../protocol/wire/endpoints.ts";
import { count, wholeNumber } from "../../protocol/wire/fields.ts";
import { Fsck, fsckCursor } from "../admin/fsck.ts";
import { type App, adminOnly, volumeOf } from "../context.ts";
import { readJson } from "../http/bodies.ts";
import { fromCursor, toCursor } from "../http/cursors.ts";
import { jsonResponse, methodNotAllowed } from "../http/errors.ts";
import { noSuchVolume } from "../volumes/known-volumes.ts";
import type { VolumeLink } from "../volumes/link.ts";

const VOLUMES_PER_PAGE = 1000;

const settingsBody = v.strictObject(
  {
    shards: v.optional(
      v.pipe(
        wholeNumber(1, LIMITS.shards),
        v.check((shards) => Number.isInteger(Math.log2(shards)), "expected a power of two"),
      ),
    ),
    splitEntries: v.optional(wholeNumber(1, Number.MAX_SAFE_INTEGER)),
    quotaBytes: v.optional(count),
    locationHint: v.optional(v.picklist(LOCATION_HINTS)),
    jurisdiction: v.optional(v.picklist(JURISDICTIONS)),
  },
  "the settings are an object of shards, splitEntries, quotaBytes, locationHint and jurisdiction",
);
const changesBody = v.strictObject(
  { quotaBytes: v.nullable(count) },
  "only quotaBytes can be changed",
);
const fsckBody = v.object({ cursor: v.nullish(v.string()), deep: v.optional(v.boolean(), false) });

export const volumeRoutes = new Hono<App>()
  .use("/", adminOnly)
  .use("/:volume", adminOnly)
  .use("/:volume/fsck", adminOnly)
  .get("/", list)
  .patch("/:volume", change)
  .get("/:volume", async (c) => jsonResponse(await describe(volumeOf(c))))
  .put("/:volume", create)
  .delete("/:volume", remove)
  .post("/:volume/fsck", fsck)
  .all("/", () => Promise.reject(methodNotAllowed("GET")))
  .all("/:volume", () => Promise.reject(methodNotAllowed("GET, PUT, PATCH, DELETE")))
  .all("/:volume/fsck", () => Promise.reject(methodNotAllowed("POST")));

async function list(c: Context<App>): Promise<Response> {
  const after = fromCursor(v.string(), c.req.query("cursor")) ?? "";
  const stored = await catalogStub(c.env).list(after, VOLUMES_PER_PAGE + 1);
  const names = [...new Set([...stored, DEFAULT_VOLUME])].filter((name) => name > after).sort();
  const page = names.slice(0, VOLUMES_PER_PAGE);
  const cursor = names.length > page.length ? toCursor(page.at(-1)) : undefined;
  return jsonResponse({ volumes: page.map((name) => ({ name })), cursor });
}

async function create(c: Context<App>): Promise<Response> {
  const link = volumeOf(c);
  const wanted = await readJson(c.req.raw, settingsBody);
  const settings = { ...wanted, shards: wanted.shards ?? 1 };
  requirePlaceable(c.env, settings);
  const { info, created } = await volumeStub(c.env, link.name).create(link.name, settings);
  for (const [name, value] of Object.entries(wanted)) {
    const existing = info.settings[name as keyof VolumeSettings];
    if (existing === value) continue;
    throw new FsError("EEXIST", `the volume exists, and its ${name} is ${existing ?? "not set"}`);
  }
  return jsonResponse(await describe(link), created ? 201 : 200);
}

async function change(c: Context<App>): Promise<Response> {
  const { quotaBytes } = await readJson(c.req.raw, changesBody);
  const link = volumeOf(c);
  await link.current();
  await volumeStub(c.env, link.name).setQuota(quotaBytes);
  return jsonResponse(await describe(link));
}

/** The local runtime has no jurisdictions, and a volume that cannot be made must not be begun. */
function requirePlaceable(env: Env, { jurisdiction }: VolumeSettings): void {
  try {
    if (jurisdiction) shardNamespace(env).jurisdiction(jurisdiction).getByName("probe");
  } catch (error) {
    throw new FsError("ENOTSUP", `jurisdiction: ${messageOf(error)}`);
  }
}

async function describe(link: VolumeLink) {
  const { info, routingState } = await link.current();
  const asked = await askEach(routingState.map.shards(), (index) =>
    shardStub(link.env, info.ref, index).status(),
  );
  const shards = asked.filter((status) => status !== null);
  if (shards.length < asked.length) throw noSuchVolume(link.name);
  const total = (field: "entries" | "bytes") =>
    shards.reduce((sum, shard) => sum + shard[field], 0);
  return {
    name: info.name,
    createdAt: new Date(info.createdAt).toISOString(),
    settings: info.settings,
    usage: { entries: total("entries"), bytes: total("bytes") },
    shards,
  };
}

async function remove(c: Context<App>): Promise<Response> {
  const { name } = volumeOf(c);
  const existed = await volumeStub(c.env, name).delete();
  if (!existed && name !== DEFAULT_VOLUME) throw noSuchVolume(name);
  return new Response(null, { status: 204 });
}

async function fsck(c: Context<App>): Promise<Response> {
  const { cursor: sent, deep } = await readJson(c.req.raw, fsckBody);
  const from = fromCursor(v.object({ deep: v.boolean(), at: fsckCursor }), sent);
  const { info, routingState } = await volumeOf(c).current();
  const settings = { deep: from?.deep ?? deep };
  const { problems, cursor } = await new Fsck({
    ...settings,
    map: routingState.map,
    chunks: new VolumeChunks(c.env, info.ref),
    shard: (index) => shardStub(c.env, info.ref, index),
    mounts: async () =>
      (await volumeStub(c.env, info.name).listMounts()).map(({ index }) =>
        mountStub(c.env, info.ref, index),
      ),
  }).run(from?.at);
  return jsonResponse({ problems, cursor: toCursor(cursor && { ...settings, at: cursor }) });
}
