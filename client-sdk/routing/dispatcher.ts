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
import { Semaphore } from "../concurrency/semaphore.ts";
import type { FrameTransport } from "../transport/transport.ts";
import { Channel } from "./channel.ts";
import { ReplicaReads } from "./replica-reads.ts";
import { AFTER_CONFLICT, AFTER_FAILURE, type Patience } from "./retry-budget.ts";
import type { Bearings } from "./routing-state.ts";

const MAX_LANES = 1024;

export interface Parcel {
  role: Endpoint["role"];
  call: Call;
  data: Bytes | undefined;
  patience: Patience;
}

/** Deferred calls travel apart, where their waiting holds up nobody else. */
type Line = Record<"fresh" | "deferred", Channel>;

/** Gets one call to one slot's owner, or to a coordinator, so that it runs there at most once. */
export class Courier {
  readonly #transport: FrameTransport;
  readonly #runtime: Runtime;
  readonly #bearings: Bearings;
  readonly #lines = {
    shard: new Map<number, Line>(),
    coordinator: new Map<number, Line>(),
    replica: new Map<number, Line>(),
    mount: new Map<number, Line>(),
  };
  readonly #replicaReads: ReplicaReads;
  readonly #ids = { last: 0 };
  readonly #lanePermits = new Semaphore(MAX_LANES);

  constructor(transport: FrameTransport, runtime: Runtime, bearings: Bearings) {
    this.#transport = transport;
    this.#runtime = runtime;
    this.#bearings = bearings;
    this.#replicaReads = new ReplicaReads(
      runtime,
      bearings,
      ({ role, index }, isDeferred) => this.#line(role, index)[isDeferred ? "deferred" : "fresh"],
    );
  }

  /** Gives a result, an error or a redirect. Every other reply it deals with itself. */
  deliver(parcel: Parcel): Promise<Answer> {
    if (isMutation(parcel.call.op)) return this.#withTicket(parcel);
    const mayUseReplica = !this.#bearings.replicas.isEmpty && isCacheable(parcel.call);
    return mayUseReplica ? this.#fromReplica(parcel) : this.#untilAnswered(parcel);
  }

  async #fromReplica(parcel: Parcel): Promise<Answer> {
    const answer = await this.#replicaReads.send(parcel.call);
    return answer ? this.#noteReplicas(parcel.call, answer) : this.#untilAnswered(parcel);
  }

  #noteReplicas({ slot }: Call, answer: Answer): Answer {
    const count = "replicas" in answer.reply ? answer.reply.replicas : undefined;
    if (count !== undefined) this.#bearings.replicas.learn(slot, count, this.#runtime.now());
    return answer;
  }

  async #withTicket(parcel: Parcel): Promise<Answer> {
    const { lanes } = this.#bearings;
    const turn = this.#lanePermits.acquire();
    if (turn) await turn;
    const lane = lanes.take();
    try {
      for (let stamps = 0; ; stamps++) {
        const sentAt = this.#runtime.now();
        parcel.call.ticket = lanes.ticketOn(lane);
        const answer = await this.#untilAnswered(parcel);
        if (answer.reply.kind !== "expired") return answer;
        // If it is young, any earlier send would have left a receipt, so only the clock was wrong.
        if (Math.abs(this.#runtime.now() - sentAt) > LIMITS.retryWindowMs / 2) {
          throw new FsError("ETIMEDOUT", "the call is too old to tell whether it has run");
        }
        lanes.setClock(answer.reply.now);
        if (stamps > 0) await parcel.patience.wait("the clocks disagree", AFTER_CONFLICT);
      }
    } finally {
      lanes.giveBack(lane);
      this.#lanePermits.release();
    }
  }

  async #untilAnswered({ role, call, data, patience }: Parcel): Promise<Answer> {
    const { map } = this.#bearings;
    let queue: keyof Line = "fresh";
    for (let wrongShards = 0; ; ) {
      patience.signal?.throwIfAborted();
      const sentAt = this.#runtime.now();
      let answer: Answer;
      try {
        answer = await this.#lineFor(role, call.slot)[queue].send(call, data);
      } catch (error) {
        if (hasCode(error, "ENXIO")) map.forgetAll();
        // A client may remember a mount of a deleted volume of this name.
        else if (hasCode(error, "ESTALE"))
          return { reply: { kind: "elsewhere", depth: 0, slot: ROOT_SLOT } };
        else if (error instanceof FsError) throw error;
        await patience.wait(messageOf(error), AFTER_FAILURE, sentAt);
        continue;
      }
      const { reply } = answer;
      if (reply.kind === "busy") {
        const { reason, code } = reply;
        await patience.wait(reason, AFTER_CONFLICT).catch((error: unknown) => {
          // A change stays in doubt, since a delayed copy of it could still run.
          const isRefused = code !== undefined && !call.ticket && hasCode(error, "ETIMEDOUT");
          throw isRefused ? errorOf({ code, detail: reason }) : error;
        });
      } else if (reply.kind === "wrongShard") {
        map.learn(reply, reply.baseDepth);
        if (++wrongShards > MAX_DEPTH) await patience.wait("no shard has the slot", AFTER_FAILURE);
      } else if (reply.kind === "deferred") {
        queue = "deferred";
      } else {
        return this.#noteReplicas(call, answer);
      }
    }
  }

  #lineFor(role: Parcel["role"], slot: number): Line {
    const { map, lanes } = this.#bearings;
    if (role !== "shard") return this.#line(role, lanes.coordinator);
    return isMountSlot(slot)
      ? this.#line("mount", mountOfSlot(slot))
      : this.#line(role, map.shardOf(slot));
  }

  #line(role: Endpoint["role"], index: number): Line {
    let line = this.#lines[role].get(index);
    if (!line) {
      const open = () => new Channel({ role, index }, this.#transport, this.#runtime, this.#ids);
      line = { fresh: open(), deferred: open() };
      this.#lines[role].set(index, line);
    }
    return line;
  }
}
