/** What the admin client takes and gives. Times are ISO 8601 strings, and durations are seconds. */

import type { LocationHint } from "../../protocol/format/blob-ids.ts";
import type { Access } from "../../protocol/model/scope.ts";
import type { MountStatus } from "../../protocol/wire/mounts.ts";
import type { ShardStatus } from "../../protocol/wire/shard-status.ts";

export type { MountStatus, ShardStatus };

/** What a credential reaches. */
export interface Identity {
  /** Whether it is the root secret, or the Worker itself. */
  admin: boolean;
  /** Only a token has a `volume` and an `id`. */
  volume?: string | undefined;
  id?: string | undefined;
  prefix: string;
  access: Access;
  expiresAt: string | null;
}

export interface VolumeSettings {
  /** How many to start with: a power of two. Default: 1, since a volume grows by itself. */
  shards?: number | undefined;
  /** The entries at which a shard splits. Default: 250,000. */
  splitEntries?: number | undefined;
  /** The most that its files may hold. Default: no limit. */
  quotaBytes?: number | undefined;
  /** Where to place its objects. */
  locationHint?: LocationHint | undefined;
  /** Where its objects must stay. */
  jurisdiction?: "eu" | "us" | "fedramp" | "fedramp-high" | undefined;
}

export interface VolumeStatus {
  name: string;
  createdAt: string;
  settings: Omit<VolumeSettings, "shards" | "quotaBytes"> & {
    shards: number;
    /** It is null once a quota has been lifted. */
    quotaBytes?: number | null | undefined;
  };
  usage: { entries: number; bytes: number };
  shards: ShardStatus[];
}

export interface FsckOptions {
  /** Also reads every chunk, and verifies its checksums. */
  deep?: boolean | undefined;
  /** Hears of each problem when it is found, and is awaited. */
  onProblem?: ((problem: string) => unknown) | undefined;
}

export interface TokenOptions {
  /** The folder that it reaches. Default: `"/"`. */
  prefix?: string | undefined;
  /** Default: `"read"`. */
  access?: Access | undefined;
  /** Without it, the token lasts until it is revoked. */
  expiresIn?: number | undefined;
  label?: string | undefined;
}

export interface Token {
  id: string;
  label: string;
  prefix: string;
  access: Access;
  createdAt: string;
  expiresAt: string | null;
}

export interface NewToken extends Token {
  /** The credential itself, which is given only this once. */
  token: string;
}

export interface LinkOptions {
  /** Default: `"read"`, which takes GET and HEAD. `"write"` takes PUT. */
  access?: Access | undefined;
  /** Default: 3,600. */
  expiresIn?: number | undefined;
}

export interface Link {
  url: string;
  expiresAt: string;
}

export interface MountSettings {
  /** Where several sources have a name, the first of them takes precedence. */
  sources: readonly MountSource[];
  readOnly?: boolean | undefined;
  /** How many sources hold each file. Default: 1. */
  copies?: number | undefined;
  /** How long a listing is trusted. Default: 60. */
  cacheSeconds?: number | undefined;
  /** How long a summary of a source's directories is trusted. Default: 900. */
  summarySeconds?: number | undefined;
  /** How long a change waits before it is written back. Default: 5. */
  writeBackSeconds?: number | undefined;
}

export type MountSource = R2Source | S3Source;

interface AnySource {
  /** Its name in `drainSource`, `migrateFile` and the status. Default: its bucket and prefix. */
  name?: string | undefined;
  prefix?: string | undefined;
  readOnly?: boolean | undefined;
}

interface R2Source extends AnySource {
  type: "r2";
  /** The name of one of the Worker's R2 bindings. */
  binding: string;
}

interface S3Source extends AnySource {
  type: "s3";
  endpoint: string;
  bucket: string;
  /** Default: `"us-east-1"`. */
  region?: string | undefined;
  /** The name of a Worker secret that holds `<access key id>:<secret access key>`. */
  credentials?: string | undefined;
}
