/** The object class that each binding leads to. Users' configs have both names, so they never change. */
export const CLASSES = {
  DURAFS_SHARD: "ShardObject",
  DURAFS_COORDINATOR: "CoordinatorObject",
  DURAFS_REPLICA: "ReplicaObject",
  DURAFS_SCRATCH: "ScratchObject",
  DURAFS_MOUNT: "MountObject",
  DURAFS_VOLUME: "VolumeObject",
  DURAFS_CATALOG: "CatalogObject",
} as const;

export type NamespaceName = keyof typeof CLASSES;
