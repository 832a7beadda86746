/**
 * Sends reads to the replicas of a hot directory, and asks a second replica if the first is slow.
 * No failure of a replica reaches the caller, who then asks the shard.
 */
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import { type Endpoint, replicaEndpoint } from "../../protocol/wire/endpoints.ts";
import type { Answer } from "../../protocol/wire/replies.ts";
import type { Channel } from "./channel.ts";
import type { RoutingState } from "./routing-state.ts";

const UNANSWERED = ["busy", "wrongShard"];

export class ReplicaReads {
  readonly #runtime: Runtime;
  readonly #routingState: RoutingState;
  readonly #channelTo: (endpoint: Endpoint, isDeferred: boolean) => Channel;
  /** Picks the replica. A client keeps to one, so that its reads share frames and a socket. */
  #preferred: number | undefined;

  constructor(
    runtime: Runtime,
    routingState: RoutingState,
    channelTo: (endpoint: Endpoint, isDeferred: boolean) => Channel,
  ) {
    this.#runtime = runtime;
    this.#routingState = routingState;
    this.#channelTo = channelTo;
  }

  /** Gives `undefined` if no replica has answered, so the shard has to be asked. */
  async send(call: Call): Promise<Answer | undefined> {
    const runtime = this.#runtime;
    const { replicas } = this.#routingState;
    const sentAt = runtime.now();
    const count = Math.min(LIMITS.replicasPerShard, replicas.countOf(call.slot, sentAt));
    if (count === 0) return undefined;
    this.#preferred ??= Math.floor(runtime.random() * 2 ** 30);
    const preferred = this.#preferred;

    let stopTimer = () => {};
    const hedged = new Promise<Answer | undefined>((resolve) => {
      stopTimer = runtime.after(replicas.hedgeAfterMs, async () => {
        if (count < 2 || !replicas.spendHedge()) return;
        const answer = await this.#ask(call, (preferred + 1) % count);
        if (!answer) return;
        this.#preferred = preferred + 1;
        resolve(answer);
      });
    });
    const answer = await Promise.race([this.#ask(call, preferred % count), hedged]).finally(
      stopTimer,
    );
    if (answer) replicas.noteLatency(runtime.now() - sentAt);
    else this.#preferred = preferred + 1;
    if (!answer) replicas.learn(call.slot, 0, sentAt);
    return answer;
  }

  async #ask(call: Call, number: number): Promise<Answer | undefined> {
    const endpoint = replicaEndpoint(this.#routingState.map.shardOf(call.slot), number);
    try {
      let answer = await this.#channelTo(endpoint, false).send(call);
      while (answer.reply.kind === "deferred")
        answer = await this.#channelTo(endpoint, true).send(call);
      return UNANSWERED.includes(answer.reply.kind) ? undefined : answer;
    } catch {
      return undefined;
    }
  }
}
