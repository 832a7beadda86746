import { LIMITS, SECOND } from "../../protocol/limits.ts";
import { systemRuntime } from "../../protocol/runtime.ts";
import { shardStub, tuningOf } from "../common/environment.ts";
import {
  FrameObject,
  type Guest,
  OTHER_SECRET_HEADER,
  upgradeFor,
  type Visitor,
} from "../common/frame-object.ts";
import type { VolumeRef } from "../common/identity.ts";
import { fingerprintOf, secretOf } from "../common/signing.ts";
import { Replica } from "./replica.ts";

/** How long a token's socket may be open before the replica has connected to its shard. */
const CONNECTING_MS = SECOND;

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
      dial: () => this.#dial(identity.volume, shard),
    });
    return this.#replica;
  }

  /**
   * A revocation reaches only the replicas that are connected to their shard. One that was not may
   * have missed it, so its tokens have to go through the Worker again.
   */
  protected override lapseOf(guest: Guest): string | undefined {
    const { scope, openedAt = -Infinity } = guest;
    if (scope.token) {
      const reachableSince = this.#replica?.connectedAt ?? systemRuntime.now();
      if (reachableSince > openedAt + CONNECTING_MS) return "the token has to be checked again";
    }
    return super.lapseOf(guest);
  }

  /** A replica that has another secret than its shard may be letting in the old one, so it serves nobody. */
  async #dial(volume: VolumeRef, shard: number): Promise<WebSocket | null> {
    const fingerprint = fingerprintOf(secretOf(this.env));
    const visitor: Visitor = {
      scope: { prefix: [], access: "read", fingerprint },
      isReplica: true,
    };
    const { webSocket, headers } = await shardStub(this.env, volume, shard).fetch(
      ...upgradeFor(visitor),
    );
    if (!headers.has(OTHER_SECRET_HEADER)) return webSocket;
    webSocket?.accept();
    webSocket?.close(1000);
    return null;
  }
}
