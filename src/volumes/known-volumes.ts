/**
 * The isolate's cache of volumes by name, each with the routing state that its requests share. An
 * entry may describe a deleted volume. That volume's objects say so, and the caller then looks it
 * up again.
 */
import { RoutingState } from "../../client-sdk/routing/routing-state.ts";
import type { Env } from "../../durable-objects/bindings.ts";
import { volumeStub } from "../../durable-objects/platform/stubs.ts";
import type { VolumeInfo } from "../../durable-objects/volume/volume.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { DEFAULT_VOLUME } from "../../protocol/wire/endpoints.ts";

export interface KnownVolume {
  info: VolumeInfo;
  routingState: RoutingState;
}

const MAX_KNOWN = 1000;
/** Hints can run to megabytes, so only the volumes that were used last keep theirs. */
const MAX_WITH_HINTS = 4;

const known = new Map<string, KnownVolume>();
const withHints = new Set<RoutingState>();

export function recall(name: string): KnownVolume | undefined {
  return known.get(name);
}

export async function lookUp(env: Env, name: string): Promise<KnownVolume> {
  const info =
    name === DEFAULT_VOLUME
      ? (await volumeStub(env, name).create(name, { shards: 1 })).info
      : await volumeStub(env, name).describe();
  const old = known.get(name);
  known.delete(name);
  if (!info) throw noSuchVolume(name);

  const volume = {
    info,
    routingState: old?.info.ref.id === info.ref.id ? old.routingState : routingStateOf(info),
  };
  for (const range of info.ranges) volume.routingState.map.learn(range);
  known.set(name, volume);
  for (const oldest of known.keys()) if (known.size > MAX_KNOWN) known.delete(oldest);
  return volume;
}

export function useRoutingState({ routingState }: KnownVolume): RoutingState {
  withHints.delete(routingState);
  withHints.add(routingState);
  for (const oldest of withHints) {
    if (withHints.size <= MAX_WITH_HINTS) break;
    withHints.delete(oldest);
    oldest.hints.clear();
  }
  return routingState;
}

export function noSuchVolume(name: string): FsError {
  return new FsError("ENODEV", `there is no volume named ${JSON.stringify(name)}`);
}

function routingStateOf({ ref: { baseDepth } }: VolumeInfo): RoutingState {
  const routingState = new RoutingState(systemRuntime);
  routingState.map.learn({ index: 0, depth: baseDepth }, baseDepth);
  return routingState;
}
