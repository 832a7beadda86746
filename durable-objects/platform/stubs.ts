/**
 * Finds an object by its volume and index. The names are part of the stored format. A stub that has
 * thrown may stay broken, so callers take a new one for each call.
 */

import { scratchLocationOf } from "../../protocol/format/blob-ids.ts";
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import type { VolumeRef } from "./identity.ts";

/** A Durable Object namespace whose stubs have at least the methods of `Stub`. */
export interface Namespace<Stub> {
  getByName(name: string, options?: DurableObjectNamespaceGetDurableObjectOptions): Stub;
  jurisdiction(jurisdiction: DurableObjectJurisdiction): Namespace<Stub>;
}

type Binding<Name extends string, Stub> = Record<`DURAFS_${Name}`, Namespace<Stub>>;

export function shardStub<Stub>(env: Binding<"SHARD", Stub>, volume: VolumeRef, index: number) {
  return indexedStub(env.DURAFS_SHARD, volume, index);
}

export function coordinatorStub<Stub>(
  env: Binding<"COORDINATOR", Stub>,
  volume: VolumeRef,
  index: number,
) {
  return indexedStub(env.DURAFS_COORDINATOR, volume, index);
}

export function mountStub<Stub>(env: Binding<"MOUNT", Stub>, volume: VolumeRef, index: number) {
  return indexedStub(env.DURAFS_MOUNT, volume, index);
}

export function endpointStub<Shard, Coordinator, Replica, Mount>(
  env: Binding<"SHARD", Shard> &
    Binding<"COORDINATOR", Coordinator> &
    Binding<"REPLICA", Replica> &
    Binding<"MOUNT", Mount>,
  volume: VolumeRef,
  { role, index }: Endpoint,
) {
  if (role === "mount") return mountStub(env, volume, index);
  if (role === "replica") return indexedStub(env.DURAFS_REPLICA, volume, index);
  return role === "shard" ? shardStub(env, volume, index) : coordinatorStub(env, volume, index);
}

export function scratchStub<Stub>(env: Binding<"SCRATCH", Stub>, volume: VolumeRef, index: number) {
  const locationHint = scratchLocationOf(index);
  return indexedStub(env.DURAFS_SCRATCH, { ...volume, locationHint }, index);
}

export function volumeStub<Stub>(env: Binding<"VOLUME", Stub>, name: string) {
  return env.DURAFS_VOLUME.getByName(name);
}

export function catalogStub<Stub>(env: Binding<"CATALOG", Stub>) {
  return env.DURAFS_CATALOG.getByName("catalog");
}

function indexedStub<Stub>(
  namespace: Namespace<Stub>,
  { id, jurisdiction, locationHint }: VolumeRef,
  index: number,
): Stub {
  const placed = jurisdiction ? namespace.jurisdiction(jurisdiction) : namespace;
  return placed.getByName(`${id}/${index}`, locationHint ? { locationHint } : {});
}
