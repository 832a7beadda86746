import { DurableObject } from "cloudflare:workers";
import { systemRuntime } from "../../protocol/runtime.ts";
import { ChunkStore } from "../common/chunk-store.ts";
import { Database } from "../common/database.ts";
import { catalogStub, type Env, endpointStub, tuningOf } from "../common/environment.ts";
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
          member: (volume, endpoint) => endpointStub(env, volume, endpoint),
          catalog: () => catalogStub(env),
          chunks: (volume) => new ChunkStore(env.DURAFS_BUCKET, volume.id),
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

  async delete() {
    return (await this.#volume).delete();
  }

  override async alarm() {
    await (await this.#volume).alarm();
  }
}
