/** Fields that are not named here are kept, so that `--json` shows what a newer server adds. */
import * as v from "valibot";
import { access } from "../../protocol/wire/fields.ts";
import { mountStatus } from "../../protocol/wire/mounts.ts";

const time = v.pipe(v.string(), v.isoTimestamp());
const cursor = v.optional(v.string());

export const identity = v.looseObject({
  admin: v.boolean(),
  volume: v.optional(v.string()),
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
  load: v.number(),
  replicas: v.number(),
  isSplitting: v.boolean(),
});
export const volume = v.looseObject({
  name: v.string(),
  settings: v.looseObject({ quotaBytes: v.nullish(v.number()) }),
  usage: v.looseObject({ entries: v.number(), bytes: v.number() }),
  shards: v.array(shard),
});
export const volumes = v.object({ volumes: v.array(v.object({ name: v.string() })), cursor });

export const fsck = v.object({ problems: v.array(v.string()), cursor });

export const mount = v.looseObject({
  ...mountStatus.entries,
  settings: v.looseObject({
    sources: v.array(v.looseObject({ name: v.string(), readOnly: v.boolean() })),
    readOnly: v.boolean(),
    copies: v.number(),
  }),
});
export const mounts = v.object({ mounts: v.array(mount) });

export type Identity = v.InferOutput<typeof identity>;
export type Token = v.InferOutput<typeof token>;
export type Link = v.InferOutput<typeof link>;
export type Mount = v.InferOutput<typeof mount>;
export type Shard = v.InferOutput<typeof shard>;
export type VolumeStatus = v.InferOutput<typeof volume>;
