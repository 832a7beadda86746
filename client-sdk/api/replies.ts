/** Fields that are not named here are kept, so that `--json` shows what a newer server adds. */
import * as v from "valibot";
import { access } from "../../protocol/wire/fields.ts";
import { mountStatus } from "../../protocol/wire/mounts.ts";
import type { MountStatus, VolumeSettings } from "./types.ts";

const time = v.pipe(v.string(), v.isoTimestamp());
const cursor = v.optional(v.string());

/** One of a list of names to which a newer server may have added. */
const oneOf = <Name>() => v.custom<Name>((name) => typeof name === "string");

export const identity = v.looseObject({
  admin: v.boolean(),
  volume: v.optional(v.string()),
  id: v.optional(v.string()),
  prefix: v.string(),
  access,
  expiresAt: v.nullable(time),
});

const token = v.looseObject({
  id: v.string(),
  label: v.string(),
  prefix: v.string(),
  access,
  createdAt: time,
  expiresAt: v.nullable(time),
});
export const tokens = v.object({ tokens: v.array(token) });
export const newToken = v.looseObject({ ...token.entries, token: v.string() });

export const link = v.looseObject({
  url: v.pipe(v.string(), v.regex(/^https?:\/\//)),
  expiresAt: time,
});

const shard = v.looseObject({
  index: v.number(),
  depth: v.number(),
  entries: v.number(),
  bytes: v.number(),
  databaseBytes: v.number(),
  load: v.number(),
  cacheBytes: v.number(),
  cacheHitRate: v.nullable(v.number()),
  replicas: v.number(),
  subscribers: v.number(),
  isSplitting: v.boolean(),
  longestPauseMs: v.number(),
});
export const volume = v.looseObject({
  name: v.string(),
  createdAt: time,
  settings: v.looseObject({
    shards: v.number(),
    splitEntries: v.optional(v.number()),
    quotaBytes: v.nullish(v.number()),
    locationHint: v.optional(oneOf<VolumeSettings["locationHint"]>()),
    jurisdiction: v.optional(oneOf<VolumeSettings["jurisdiction"]>()),
  }),
  usage: v.looseObject({ entries: v.number(), bytes: v.number() }),
  shards: v.array(shard),
});
export const volumes = v.object({ volumes: v.array(v.object({ name: v.string() })), cursor });

export const fsck = v.object({ problems: v.array(v.string()), cursor });

const anySource = { name: v.string(), prefix: v.string(), readOnly: v.boolean() };
const source = v.variant("type", [
  v.looseObject({ ...anySource, type: v.literal("r2"), binding: v.string() }),
  v.looseObject({
    ...anySource,
    type: v.literal("s3"),
    endpoint: v.string(),
    bucket: v.string(),
    region: v.string(),
    credentials: v.optional(v.string()),
  }),
]);
export const mount: v.GenericSchema<unknown, MountStatus> = v.looseObject({
  ...mountStatus.entries,
  settings: v.looseObject({
    sources: v.array(source),
    readOnly: v.boolean(),
    copies: v.number(),
    cacheSeconds: v.number(),
    summarySeconds: v.number(),
    writeBackSeconds: v.number(),
  }),
});
export const mounts = v.object({ mounts: v.array(mount) });
