import type { SlotRange } from "../../protocol/format/slots.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import type { BatchingStub } from "../plans/messages.ts";
import type { VolumeRef } from "../platform/identity.ts";
import type { Namespace } from "../platform/namespaces.ts";
import { shardStub } from "../platform/stubs.ts";
import { MemberObject } from "../rpc/member-object.ts";
import type { SecretVariable } from "../rpc/signing.ts";
import type { Arrived } from "../shard/scaling/split-target.ts";
import { Coordinator } from "./coordinator.ts";
import { COORDINATOR_MIGRATIONS } from "./schema.ts";
import { SplitCopier, type SplitShardStub } from "./split-copier.ts";

export interface CoordinatorEnv extends SecretVariable {
  DURAFS_SHARD?: Namespace<BatchingStub & SplitShardStub> | undefined;
}

/**
 * The shell of a coordinator. A volume has a pool of them for two-phase commit, and one more
 * outside the pool that copies the rows of splits.
 */
export class CoordinatorObject extends MemberObject<CoordinatorEnv, Coordinator> {
  constructor(ctx: DurableObjectState, env: CoordinatorEnv) {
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
    return this.#copierOf(volume, source).copy();
  }

  handOverSplit(volume: VolumeRef, source: SlotRange, arrived: Arrived) {
    return this.#copierOf(volume, source).handOver(arrived);
  }

  #copierOf(volume: VolumeRef, source: SlotRange): SplitCopier {
    return new SplitCopier(systemRuntime, source, (index) => shardStub(this.env, volume, index));
  }
}
