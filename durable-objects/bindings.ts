/**
 * The bindings and variables of `wrangler.toml`, as the Worker sees them. Each object class states
 * only the bindings that it uses, so the classes import each other in the direction that they call.
 * A class with no binding is found among the Worker's exports.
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
  DURAFS_SHARD?: DurableObjectNamespace<ShardObject> | undefined;
  DURAFS_COORDINATOR?: DurableObjectNamespace<CoordinatorObject> | undefined;
  DURAFS_REPLICA?: DurableObjectNamespace<ReplicaObject> | undefined;
  DURAFS_SCRATCH?: DurableObjectNamespace<ScratchObject> | undefined;
  DURAFS_MOUNT?: DurableObjectNamespace<MountObject> | undefined;
  DURAFS_VOLUME?: DurableObjectNamespace<VolumeObject> | undefined;
  DURAFS_CATALOG?: DurableObjectNamespace<CatalogObject> | undefined;
  DURAFS_BUCKET: R2Bucket;
  DURAFS_SECRET?: string;
  DURAFS_DAV_ORIGINS?: string;
}

/** It fails to compile if an object expects something of a binding that its class lacks. */
export type EnvOfObjects<Given extends ShardEnv & CoordinatorEnv & ReplicaEnv & VolumeEnv = Env> =
  Given;
