/**
 * A volume's members are the objects that the Volume provisions and retires: its shards,
 * coordinators and mounts. Replicas and scratch objects need no provisioning, so they are not.
 */
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import type { Identity, VolumeRef } from "../platform/identity.ts";

export type Member = Endpoint & { role: "shard" | "coordinator" | "mount" };

/** A `MemberObject`, as the Volume calls it. */
export interface MemberStub {
  provision(identity: Identity): Promise<void>;
  retire(): Promise<void>;
  wake(): Promise<void>;
}

/** A live volume, with the indexes of its shards and of the mounts that are still mounted. */
export interface LiveMembers {
  volume: VolumeRef;
  shards: number[];
  mounts: number[];
}
