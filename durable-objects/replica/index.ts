import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import type { VolumeRef } from "../platform/identity.ts";
import type { Namespace } from "../platform/namespaces.ts";
import { shardStub } from "../platform/stubs.ts";
import { type TuningVariables, tuningOf } from "../platform/tuning.ts";
import {
  type CallerInfo,
  FrameObject,
  OTHER_SECRET_HEADER,
  type SocketCaller,
  upgradeFor,
} from "../rpc/frame-object.ts";
import { fingerprintOf, type SecretVariable, secretOf } from "../rpc/signing.ts";
import { Replica } from "./replica.ts";

/** How long an access token's socket may be open before the replica has connected to its shard. */
const CONNECTING_MS = SECOND;

export interface ReplicaEnv extends TuningVariables, SecretVariable {
  DURAFS_SHARD?: Namespace<Pick<Fetcher, "fetch">> | undefined;
}

/**
 * The Durable Object around a `Replica`. It stores nothing, so each caller tells it which shard it
 * replicates.
 */
export class ReplicaObject extends FrameObject<ReplicaEnv> {
  #replica: Replica | undefined;

  protected serviceFor({ identity }: CallerInfo): Replica | undefined {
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
   * A revocation reaches only the replicas that are connected to their shard. So a socket that was
   * open while the replica was not connected is closed, and the Worker checks its token again.
   */
  protected override reasonToClose(caller: SocketCaller): string | undefined {
    const { scope, openedAt = -Infinity } = caller;
    if (scope.token) {
      const reachableSince = this.#replica?.connectedAt ?? systemRuntime.now();
      if (reachableSince > openedAt + CONNECTING_MS) return "the token has to be checked again";
    }
    return super.reasonToClose(caller);
  }

  /**
   * Opens a socket to the shard. It gives null if the shard has another root secret: this replica
   * may then be accepting the old secret, so it must serve nobody.
   */
  async #dial(volume: VolumeRef, shard: number): Promise<WebSocket | null> {
    const fingerprint = fingerprintOf(secretOf(this.env));
    const info: CallerInfo = {
      scope: { prefix: [], access: "read", fingerprint },
      isReplica: true,
    };
    const { webSocket, headers } = await shardStub(this.env, volume, shard).fetch(
      ...upgradeFor(info),
    );
    if (!headers.has(OTHER_SECRET_HEADER)) return webSocket;
    webSocket?.accept();
    webSocket?.close(1000);
    return null;
  }
}
