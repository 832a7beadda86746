import { DurableObject } from "cloudflare:workers";
import { systemRuntime } from "../../protocol/runtime.ts";
import type { SlotRange } from "../../protocol/slots.ts";
import { Database } from "../common/database.ts";
import {
  catalogStub,
  coordinatorStub,
  type Env,
  endpointStub,
  mountStub,
  shardStub,
  tuningOf,
} from "../common/environment.ts";
import { VolumeChunks } from "../common/volume-chunks.ts";
import { SPLIT_CARRIER } from "./splits.ts";
import type { TokenRecord } from "./tokens.ts";
import { Volume, type VolumeSettings } from "./volume.ts";

/** One per volume name. It is off the path of file operations. */
export class VolumeObject extends DurableObject<Env> {
  readonly #volume: Promise<Volume>;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    this.#volume = ctx.blockConcurrencyWhile(
      async () =>
        new Volume({
          db: new Database(ctx.storage, await ctx.storage.getAlarm()),
          runtime: systemRuntime,
          graceMs: tuningOf(env).graceMs,
          member: (volume, { role, index }) =>
            ({ shard: shardStub, coordinator: coordinatorStub, mount: mountStub })[role](
              env,
              volume,
              index,
            ),
          shard: (volume, index) => shardStub(env, volume, index),
          carrier: (volume) => coordinatorStub(env, volume, SPLIT_CARRIER),
          visited: (volume, endpoint) => endpointStub(env, volume, endpoint),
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
