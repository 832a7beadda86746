/**
 * The bindings and variables of `wrangler.toml`, as the Worker sees them. Each object class states
 * only the bindings that it uses, so the classes import each other in the direction that they call.
 */

import type { CatalogObject } from "./catalog/index.ts";
import type { CoordinatorEnv, CoordinatorObject } from "./coordinator/index.ts";
import type { MountObject } from "./mount/index.ts";
import type { TuningVariables } from "./platform/tuning.ts";
import type { ReplicaEnv, ReplicaObject } from "./replica/index.ts";
import type { ScratchObject } from "./scratch/index.ts";
import type { ShardEnv, ShardObject } from "./shard/index.ts";
import type { VolumeEnv, VolumeObject } from "./volume/index.ts";

export interface Env extends TuningVariables {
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
}

/** It fails to compile if an object expects something of a binding that its class lacks. */
export type EnvOfObjects<Given extends ShardEnv & CoordinatorEnv & ReplicaEnv & VolumeEnv = Env> =
  Given;
