import type { Env } from "../durable-objects/bindings.ts";

type BindingName = { [Name in keyof Env]-?: undefined extends Env[Name] ? never : Name }[keyof Env];

/** What each binding leads to. The type makes it grow with `Env`. */
const BINDINGS: Record<BindingName, string> = {
  DURAFS_SHARD: "the class ShardObject",
  DURAFS_COORDINATOR: "the class CoordinatorObject",
  DURAFS_REPLICA: "the class ReplicaObject",
  DURAFS_SCRATCH: "the class ScratchObject",
  DURAFS_MOUNT: "the class MountObject",
  DURAFS_VOLUME: "the class VolumeObject",
  DURAFS_CATALOG: "the class CatalogObject",
  DURAFS_BUCKET: "an R2 bucket",
};

/** What to add to a wrangler config that is incomplete, or was written for an older release. */
export function missingBindings(env: Partial<Env> | undefined): string | undefined {
  const missing = Object.entries(BINDINGS).filter(([name]) => !env?.[name as BindingName]);
  if (missing.length === 0) return undefined;
  const list = missing.map(([name, target]) => `${name} to ${target}`).join(", ");
  return `the Worker's wrangler config must bind ${list}`;
}
