/**
 * The dispatcher gets one call to one slot's owner, or to a coordinator, and resends it until it is
 * answered. A mutation is resent to the same slot with the same ticket, so it runs at most once.
 */
import { isMountSlot, MAX_DEPTH, mountOfSlot, ROOT_SLOT } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, hasCode, messageOf } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import type { Endpoint } from "../../protocol/wire/endpoints.ts";
import { isCacheable } from "../../protocol/wire/leases.ts";
import { isMutation } from "../../protocol/wire/operations.ts";
import { type Answer, errorOf } from "../../protocol/wire/replies.ts";
import { UnknownMount, UnknownShard } from "../../protocol/wire/signals.ts";
import type { Barrier } from "../concurrency/barrier.ts";
import { Semaphore } from "../concurrency/semaphore.ts";
import type { FrameTransport } from "../transport/transport.ts";
import { Channel } from "./channel.ts";
import { ReplicaReads } from "./replica-reads.ts";
import { AFTER_CONFLICT, AFTER_FAILURE, type RetryBudget } from "./retry-budget.ts";
import type { RoutingState } from "./routing-state.ts";

const MAX_LANES = 1024;

export interface DispatcherSetup {
  transport: FrameTransport;
  runtime: Runtime;
  routingState: RoutingState;
  /** Mutations wait at this before they are sent. */
  barrier?: Barrier | undefined;
}

export interface OutgoingCall {
  role: Endpoint["role"];
  call: Call;
  data: Bytes | undefined;
  retries: RetryBudget;
}

/**
 * The channels to one object. Deferred calls have their own, so that they hold up no fresh call.
 */
type ChannelPair = Record<"fresh" | "deferred", Channel>;

export class Dispatcher {
  readonly #transport: FrameTransport;
  readonly #runtime: Runtime;
  readonly #routingState: RoutingState;
  readonly #barrier: Barrier | undefined;
  readonly #channels = {
    shard: new Map<number, ChannelPair>(),
    coordinator: new Map<number, ChannelPair>(),
    replica: new Map<number, ChannelPair>(),
    mount: new Map<number, ChannelPair>(),
  };
  readonly #replicaReads: ReplicaReads;
  readonly #ids = { last: 0 };
  readonly #lanePermits = new Semaphore(MAX_LANES);

  constructor({ transport, runtime, routingState, barrier }: DispatcherSetup) {
    this.#barrier = barrier;
    this.#transport = transport;
    this.#runtime = runtime;
    this.#routingState = routingState;
    this.#replicaReads = new ReplicaReads(
      runtime,
      routingState,
      ({ role, index }, isDeferred) =>
        this.#channelsTo(role, index)[isDeferred ? "deferred" : "fresh"],
    );
  }

  /**
   * Resolves with a result, an error or a redirect. After any other reply, it sends the call again.
   */
  dispatch(outgoing: OutgoingCall): Promise<Answer> {
    if (isMutation(outgoing.call.op)) return this.#withTicket(outgoing);
    const mayUseReplica = !this.#routingState.replicas.isEmpty && isCacheable(outgoing.call);
    return mayUseReplica ? this.#fromReplica(outgoing) : this.#untilAnswered(outgoing);
  }

  async #fromReplica(outgoing: OutgoingCall): Promise<Answer> {
    const answer = await this.#replicaReads.send(outgoing.call);
    return answer ? this.#noteReplicas(outgoing.call, answer) : this.#untilAnswered(outgoing);
  }

  #noteReplicas({ slot }: Call, answer: Answer): Answer {
    const count = "replicas" in answer.reply ? answer.reply.replicas : undefined;
    if (count !== undefined) this.#routingState.replicas.learn(slot, count, this.#runtime.now());
    return answer;
  }

  async #withTicket(outgoing: OutgoingCall): Promise<Answer> {
    const { lanes } = this.#routingState;
    const held = this.#barrier?.wait();
    if (held) await held;
    const turn = this.#lanePermits.acquire();
    if (turn) await turn;
    const lane = lanes.take();
    try {
      for (let attempt = 0; ; attempt++) {
        const sentAt = this.#runtime.now();
        outgoing.call.ticket = lanes.ticketOn(lane);
        const answer = await this.#untilAnswered(outgoing);
        if (answer.reply.kind !== "expired") return answer;
        // The ticket was refused for its time. If the call is recent, an earlier send that ran
        // would have left a receipt. So none ran, and it is safe to correct the clock and issue a
        // new ticket.
        if (Math.abs(this.#runtime.now() - sentAt) > LIMITS.retryWindowMs / 2) {
          throw new FsError("ETIMEDOUT", "the call is too old to tell whether it has run");
        }
        lanes.setClock(answer.reply.now);
        if (attempt > 0) await outgoing.retries.wait("the clocks disagree", AFTER_CONFLICT);
      }
    } finally {
      lanes.giveBack(lane);
      this.#lanePermits.release();
    }
  }

  async #untilAnswered({ role, call, data, retries }: OutgoingCall): Promise<Answer> {
    const { map } = this.#routingState;
    let queue: keyof ChannelPair = "fresh";
    for (let wrongShards = 0; ; ) {
      retries.signal?.throwIfAborted();
      const sentAt = this.#runtime.now();
      let answer: Answer;
      try {
        answer = await this.#channelsFor(role, call.slot)[queue].send(call, data);
      } catch (error) {
        // Both signals mean that this client remembers a deleted volume of the same name.
        if (error instanceof UnknownMount) {
          return { reply: { kind: "elsewhere", depth: 0, slot: ROOT_SLOT } };
        }
        if (error instanceof UnknownShard) map.forgetAll();
        else if (error instanceof FsError) throw error;
        await retries.wait(messageOf(error), AFTER_FAILURE, sentAt);
        continue;
      }
      const { reply } = answer;
      if (reply.kind === "busy") {
        const { reason, code } = reply;
        await retries.wait(reason, AFTER_CONFLICT).catch((error: unknown) => {
          // A read fails with the object's code. A mutation keeps ETIMEDOUT, since a delayed copy
          // of it could still run.
          const isRefused = code !== undefined && !call.ticket && hasCode(error, "ETIMEDOUT");
          throw isRefused ? errorOf({ code, detail: reason }) : error;
        });
      } else if (reply.kind === "wrongShard") {
        map.learn(reply, reply.baseDepth);
        if (++wrongShards > MAX_DEPTH) await retries.wait("no shard has the slot", AFTER_FAILURE);
      } else if (reply.kind === "deferred") {
        queue = "deferred";
      } else {
        return this.#noteReplicas(call, answer);
      }
    }
  }

  #channelsFor(role: OutgoingCall["role"], slot: number): ChannelPair {
    const { map, lanes } = this.#routingState;
    if (role !== "shard") return this.#channelsTo(role, lanes.coordinator);
    return isMountSlot(slot)
      ? this.#channelsTo("mount", mountOfSlot(slot))
      : this.#channelsTo(role, map.shardOf(slot));
  }

  #channelsTo(role: Endpoint["role"], index: number): ChannelPair {
    let pair = this.#channels[role].get(index);
    if (!pair) {
      const open = () => new Channel({ role, index }, this.#transport, this.#runtime, this.#ids);
      pair = { fresh: open(), deferred: open() };
      this.#channels[role].set(index, pair);
    }
    return pair;
  }
}
