/** The variables of `wrangler.toml` that tune the objects, with their defaults. */
import { HOUR, LIMITS, MiB, SECOND } from "../../protocol/model/limits.ts";

export interface TuningVariables {
  DURAFS_GRACE_SECONDS?: string | number;
  DURAFS_UPLOAD_SECONDS?: string | number;
  DURAFS_SHARD_BYTES?: string | number;
  DURAFS_BACKLOG_BYTES?: string | number;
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
  /** What a shard holds on the way to R2. Further files that are not small are uploaded. */
  backlogBytes: number;
  /** What one scratch object holds. Further ephemeral bytes go to R2. */
  scratchBytes: number;
  /** The memory that the tries of one isolate may take together. */
  cacheBytes: number;
  /** How many requests or messages one object can take. */
  eventsPerSecond: number;
  maxReplicas: number;
}

export function tuningOf(env: TuningVariables): Tuning {
  const setting = (name: keyof TuningVariables, usual: number) => {
    const value = Number(env[name] ?? usual);
    if (value > 0 && Number.isFinite(value)) return value;
    throw new Error(`${name} must be a number above zero, and is ${JSON.stringify(env[name])}`);
  };
  return {
    graceMs: setting("DURAFS_GRACE_SECONDS", HOUR / SECOND) * SECOND,
    uploadIdleMs: setting("DURAFS_UPLOAD_SECONDS", (24 * HOUR) / SECOND) * SECOND,
    shardBytes: setting("DURAFS_SHARD_BYTES", 9e9),
    backlogBytes: setting("DURAFS_BACKLOG_BYTES", 256 * MiB),
    scratchBytes: setting("DURAFS_SCRATCH_BYTES", 9e9),
    cacheBytes: setting("DURAFS_CACHE_BYTES", 32 * MiB),
    eventsPerSecond: setting("DURAFS_OBJECT_RATE", 1000),
    maxReplicas: Math.min(
      LIMITS.replicasPerShard,
      Math.ceil(setting("DURAFS_MAX_REPLICAS", LIMITS.replicasPerShard)),
    ),
  };
}
