import { LIMITS } from "../../protocol/limits.ts";
import { systemRuntime } from "../../protocol/runtime.ts";
import { shardStub, tuningOf } from "../common/environment.ts";
import { FrameObject, upgradeFor, type Visitor } from "../common/frame-object.ts";
import { Replica } from "./replica.ts";

const AS_REPLICA: Visitor = { scope: { prefix: [], access: "read" }, isReplica: true };

/** It stores nothing, so each visitor tells it whose replica it is. */
export class ReplicaObject extends FrameObject {
  #replica: Replica | undefined;

  protected serviceFor({ identity }: Visitor): Replica | undefined {
    if (!identity) return undefined;
    const shard = Math.floor(identity.index / LIMITS.replicasPerShard);
    this.#replica ??= new Replica({
      runtime: systemRuntime,
      tuning: tuningOf(this.env),
      volume: identity.volume,
      dial: async () => {
        const stub = shardStub(this.env, identity.volume, shard);
        return (await stub.fetch(...upgradeFor(AS_REPLICA))).webSocket;
      },
    });
    return this.#replica;
  }
}
