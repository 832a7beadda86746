import { DurableObject } from "cloudflare:workers";
import type { SlotRange } from "../../protocol/format/slots.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { type ChunkBindings, VolumeChunks } from "../blobs/volume-chunks.ts";
import type { CatalogObject } from "../catalog/index.ts";
import type { CoordinatorObject } from "../coordinator/index.ts";
import type { MountObject } from "../mount/index.ts";
import { Database } from "../platform/database.ts";
import {
  catalogStub,
  coordinatorStub,
  endpointStub,
  mountStub,
  shardStub,
} from "../platform/stubs.ts";
import { type TuningVariables, tuningOf } from "../platform/tuning.ts";
import type { ReplicaObject } from "../replica/index.ts";
import type { ShardObject } from "../shard/index.ts";
import { SPLIT_COORDINATOR } from "./splits.ts";
import type { TokenRecord } from "./tokens.ts";
import { Volume, type VolumeSettings } from "./volume.ts";

export interface VolumeEnv extends TuningVariables, ChunkBindings {
  DURAFS_SHARD?: DurableObjectNamespace<ShardObject> | undefined;
  DURAFS_COORDINATOR?: DurableObjectNamespace<CoordinatorObject> | undefined;
  DURAFS_REPLICA?: DurableObjectNamespace<ReplicaObject> | undefined;
  DURAFS_MOUNT?: DurableObjectNamespace<MountObject> | undefined;
  DURAFS_CATALOG?: DurableObjectNamespace<CatalogObject> | undefined;
}

/**
 * The Durable Object around a `Volume`, one for each volume name. File operations do not go through
 * it. Its methods are called by RPC, so their names, arguments and results never change.
 */
export class VolumeObject extends DurableObject<VolumeEnv> {
  readonly #volume: Promise<Volume>;

  constructor(ctx: DurableObjectState, env: VolumeEnv) {
    super(ctx, env);
    this.#volume = ctx.blockConcurrencyWhile(
      async () =>
        new Volume({
          db: new Database(ctx.storage, await ctx.storage.getAlarm()),
          runtime: systemRuntime,
          graceMs: tuningOf(env).graceMs,
          member: (volume, { role, index }) => {
            if (role === "shard") return shardStub(env, volume, index);
            return role === "mount"
              ? mountStub(env, volume, index)
              : coordinatorStub(env, volume, index);
          },
          shard: (volume, index) => shardStub(env, volume, index),
          splitCoordinator: (volume) => coordinatorStub(env, volume, SPLIT_COORDINATOR),
          endpoint: (volume, endpoint) => endpointStub(env, volume, endpoint),
          catalog: () => catalogStub(env),
          chunks: (volume) => new VolumeChunks(env, volume),
          report: console.error,
        }),
    );
  }

  async describe() {
    return (await this.#volume).describe();
  }

  async create(name: string, settings: VolumeSettings) {
    return (await this.#volume).create(name, settings);
  }

  async addCoordinator(index: number) {
    return (await this.#volume).addCoordinator(index);
  }

  async addMount(keys: string[]) {
    return (await this.#volume).addMount(keys);
  }

  async listMounts() {
    return (await this.#volume).mounts?.all() ?? [];
  }

  async endMount(index: number) {
    (await this.#volume).mounts?.end(index);
  }

  async requestSplit(volumeId: string, source: SlotRange) {
    return (await this.#volume).requestSplit(volumeId, source);
  }

  async requestSurvey(volumeId: string) {
    (await this.#volume).requestSurvey(volumeId);
  }

  async requestRecovery(volumeId: string) {
    (await this.#volume).requestRecovery(volumeId);
  }

  async setQuota(quotaBytes: number | null) {
    await (await this.#volume).setQuota(quotaBytes);
  }

  async authority(tokenId: string) {
    return (await this.#volume).authority(tokenId);
  }

  async addToken(record: TokenRecord) {
    return (await this.#volume).tokens?.add(record) ?? false;
  }

  async listTokens() {
    return (await this.#volume).tokens?.list() ?? [];
  }

  async revokeToken(id: string) {
    return (await this.#volume).tokens?.revoke(id) ?? false;
  }

  async delete() {
    return (await this.#volume).delete();
  }

  override async alarm() {
    await (await this.#volume).alarm();
  }
}
