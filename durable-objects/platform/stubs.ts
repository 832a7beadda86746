/**
 * Finds an object by its volume and index. The names are part of the stored format. A stub that has
 * thrown may stay broken, so callers take a new one for each call.
 */

import { scratchLocationOf } from "../../protocol/format/blob-ids.ts";
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import type { VolumeRef } from "./identity.ts";
import { type Binding, type Namespace, namespaceOf } from "./namespaces.ts";

export function shardNamespace<Stub>(env: Binding<"DURAFS_SHARD", Stub>) {
  return namespaceOf(env, "DURAFS_SHARD");
}

export function shardStub<Stub>(
  env: Binding<"DURAFS_SHARD", Stub>,
  volume: VolumeRef,
  index: number,
) {
  return indexedStub(shardNamespace(env), volume, index);
}

export function coordinatorStub<Stub>(
  env: Binding<"DURAFS_COORDINATOR", Stub>,
  volume: VolumeRef,
  index: number,
) {
  return indexedStub(namespaceOf(env, "DURAFS_COORDINATOR"), volume, index);
}

export function mountStub<Stub>(
  env: Binding<"DURAFS_MOUNT", Stub>,
  volume: VolumeRef,
  index: number,
) {
  return indexedStub(namespaceOf(env, "DURAFS_MOUNT"), volume, index);
}

export function endpointStub<Shard, Coordinator, Replica, Mount>(
  env: Binding<"DURAFS_SHARD", Shard> &
    Binding<"DURAFS_COORDINATOR", Coordinator> &
    Binding<"DURAFS_REPLICA", Replica> &
    Binding<"DURAFS_MOUNT", Mount>,
  volume: VolumeRef,
  { role, index }: Endpoint,
) {
  if (role === "mount") return mountStub(env, volume, index);
  if (role === "replica") return replicaStub(env, volume, index);
  return role === "shard" ? shardStub(env, volume, index) : coordinatorStub(env, volume, index);
}

export function scratchStub<Stub>(
  env: Binding<"DURAFS_SCRATCH", Stub>,
  volume: VolumeRef,
  index: number,
) {
  const locationHint = scratchLocationOf(index);
  return indexedStub(namespaceOf(env, "DURAFS_SCRATCH"), { ...volume, locationHint }, index);
}

export function volumeStub<Stub>(env: Binding<"DURAFS_VOLUME", Stub>, name: string) {
  return namespaceOf(env, "DURAFS_VOLUME").getByName(name);
}

export function catalogStub<Stub>(env: Binding<"DURAFS_CATALOG", Stub>) {
  return namespaceOf(env, "DURAFS_CATALOG").getByName("catalog");
}

function replicaStub<Stub>(env: Binding<"DURAFS_REPLICA", Stub>, volume: VolumeRef, index: number) {
  return indexedStub(namespaceOf(env, "DURAFS_REPLICA"), volume, index);
}

function indexedStub<Stub>(
  namespace: Namespace<Stub>,
  { id, jurisdiction, locationHint }: VolumeRef,
  index: number,
): Stub {
  const placed = jurisdiction ? namespace.jurisdiction(jurisdiction) : namespace;
  return placed.getByName(`${id}/${index}`, locationHint ? { locationHint } : {});
}
