import { app } from "./app.ts";

export { CatalogObject } from "../durable-objects/catalog/index.ts";
export { CoordinatorObject } from "../durable-objects/coordinator/index.ts";
export { MountObject } from "../durable-objects/mount/index.ts";
export { ReplicaObject } from "../durable-objects/replica/index.ts";
export { ScratchObject } from "../durable-objects/scratch/index.ts";
export { ShardObject } from "../durable-objects/shard/index.ts";
export { VolumeObject } from "../durable-objects/volume/index.ts";

export default { fetch: app.fetch };
