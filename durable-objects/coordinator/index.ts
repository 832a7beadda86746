import { systemRuntime } from "../../protocol/runtime.ts";
import type { SlotRange } from "../../protocol/slots.ts";
import { type Env, shardStub } from "../common/environment.ts";
import type { VolumeRef } from "../common/identity.ts";
import { MemberObject } from "../common/member.ts";
import type { Arrived } from "../shard/splitting/target.ts";
import { Carrier } from "./carrier.ts";
import { Coordinator } from "./coordinator.ts";
import { COORDINATOR_MIGRATIONS } from "./schema.ts";

export class CoordinatorObject extends MemberObject<Coordinator> {
  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env, {
      migrations: COORDINATOR_MIGRATIONS,
      open: (db, identity) =>
        new Coordinator({
          db,
          identity,
          runtime: systemRuntime,
          shard: (index) => shardStub(env, identity.volume, index),
          report: console.error,
        }),
    });
  }

  copySplit(volume: VolumeRef, source: SlotRange) {
    return this.#carrierOf(volume, source).copy();
  }

  handOverSplit(volume: VolumeRef, source: SlotRange, arrived: Arrived) {
    return this.#carrierOf(volume, source).handOver(arrived);
  }

  #carrierOf(volume: VolumeRef, source: SlotRange): Carrier {
    return new Carrier(systemRuntime, source, (index) => shardStub(this.env, volume, index));
  }
}
