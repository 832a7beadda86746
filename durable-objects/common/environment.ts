import type { Endpoint } from "../../protocol/endpoints.ts";
import { HOUR, LIMITS, MiB, SECOND } from "../../protocol/limits.ts";
import { scratchLocationOf } from "../../protocol/scratch.ts";
import type { CatalogObject } from "../catalog/index.ts";
import type { CoordinatorObject } from "../coordinator/index.ts";
import type { MountObject } from "../mount/index.ts";
import type { ReplicaObject } from "../replica/index.ts";
import type { ScratchObject } from "../scratch/index.ts";
import type { ShardObject } from "../shard/index.ts";
import type { VolumeObject } from "../volume/index.ts";
import type { VolumeRef } from "./identity.ts";

/** The bindings and variables of `wrangler.toml`. */
export interface Env {
  DURAFS_SHARD: DurableObjectNamespace<ShardObject>;
  DURAFS_COORDINATOR: DurableObjectNamespace<CoordinatorObject>;
  DURAFS_REPLICA: DurableObjectNamespace<ReplicaObject>;
  DURAFS_SCRATCH: DurableObjectNamespace<ScratchObject>;
  DURAFS_MOUNT: DurableObjectNamespace<MountObject>;
  DURAFS_VOLUME: DurableObjectNamespace<VolumeObject>;
  DURAFS_CATALOG: DurableObjectNamespace<CatalogObject>;
  DURAFS_BUCKET: R2Bucket;
  DURAFS_SECRET?: string;
  DURAFS_DAV_ORIGINS?: string;
  DURAFS_GRACE_SECONDS?: string | number;
  DURAFS_UPLOAD_SECONDS?: string | number;
  DURAFS_SHARD_BYTES?: string | number;
  DURAFS_SCRATCH_BYTES?: string | number;
  DURAFS_CACHE_BYTES?: string | number;
  DURAFS_OBJECT_RATE?: string | number;
  DURAFS_MAX_REPLICAS?: string | number;
}

export interface Tuning {
  /** How long a chunk outlives its last reference, for the readers that are still on it. */
  graceMs: number;
  /** How long an upload may go without a chunk before it counts as abandoned. */
  uploadIdleMs: number;
  /** The size at which a shard is full. The rest of its 10 GB is room for emptying it. */
  shardBytes: number;
  /** What one scratch object holds. Further ephemeral bytes go to R2. */
  scratchBytes: number;
  /** The memory that the tries of one isolate may take together. */
  cacheBytes: number;
  /** How many requests or messages one object can take. */
  eventsPerSecond: number;
  maxReplicas: number;
}

export function tuningOf(env: Env): Tuning {
  const setting = (
    name: keyof Env & `DURAFS_${string}_${"SECONDS" | "BYTES" | "RATE" | "REPLICAS"}`,
    usual: number,
  ) => {
    const value = Number(env[name] ?? usual);
    if (value > 0 && Number.isFinite(value)) return value;
    throw new Error(`${name} must be a number above zero, and is ${JSON.stringify(env[name])}`);
  };
  return {
    graceMs: setting("DURAFS_GRACE_SECONDS", HOUR / SECOND) * SECOND,
    uploadIdleMs: setting("DURAFS_UPLOAD_SECONDS", (24 * HOUR) / SECOND) * SECOND,
    shardBytes: setting("DURAFS_SHARD_BYTES", 9e9),
    scratchBytes: setting("DURAFS_SCRATCH_BYTES", 9e9),
    cacheBytes: setting("DURAFS_CACHE_BYTES", 32 * MiB),
    eventsPerSecond: setting("DURAFS_OBJECT_RATE", 1000),
    maxReplicas: Math.min(
      LIMITS.replicasPerShard,
      Math.ceil(setting("DURAFS_MAX_REPLICAS", LIMITS.replicasPerShard)),
    ),
  };
}

// A stub that has thrown may stay broken, so callers take a new one for each call.

export function shardStub(env: Env, volume: VolumeRef, index: number) {
  return memberStub(env.DURAFS_SHARD, volume, index);
}

export function coordinatorStub(env: Env, volume: VolumeRef, index: number) {
  return memberStub(env.DURAFS_COORDINATOR, volume, index);
}

export function mountStub(env: Env, volume: VolumeRef, index: number) {
  return memberStub(env.DURAFS_MOUNT, volume, index);
}

export function endpointStub(env: Env, volume: VolumeRef, { role, index }: Endpoint) {
  if (role === "mount") return mountStub(env, volume, index);
  if (role === "replica") return memberStub(env.DURAFS_REPLICA, volume, index);
  return role === "shard" ? shardStub(env, volume, index) : coordinatorStub(env, volume, index);
}

export function scratchStub(env: Env, volume: VolumeRef, index: number) {
  const locationHint = scratchLocationOf(index);
  return memberStub(env.DURAFS_SCRATCH, { ...volume, locationHint }, index);
}

export function volumeStub(env: Env, name: string) {
  return env.DURAFS_VOLUME.getByName(name);
}

export function catalogStub(env: Env) {
  return env.DURAFS_CATALOG.getByName("catalog");
}

function memberStub<Member extends Rpc.DurableObjectBranded>(
  namespace: DurableObjectNamespace<Member>,
  { id, jurisdiction, locationHint }: VolumeRef,
  index: number,
): DurableObjectStub<Member> {
  const placed = jurisdiction ? namespace.jurisdiction(jurisdiction) : namespace;
  return placed.getByName(`${id}/${index}`, locationHint ? { locationHint } : {});
}
