import { LeasedCache } from "../../protocol/cache/leased-cache.ts";
import { FsError } from "../../protocol/model/errors.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { parsePath } from "../../protocol/model/path.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { requireWithin, type Scope } from "../../protocol/model/scope.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import { cacheVariantOf, isCacheable } from "../../protocol/wire/leases.ts";
import { parseResult, type Result } from "../../protocol/wire/operations.ts";
import type { Answer } from "../../protocol/wire/replies.ts";
import type { VolumeRef } from "../platform/identity.ts";
import type { Tuning } from "../platform/tuning.ts";
import { replyTo } from "../rpc/early-reply.ts";
import type { Caller, Service } from "../rpc/frames.ts";
import { withPasses } from "../rpc/signing.ts";
import { Traffic } from "../rpc/traffic.ts";
import { Upstream, type UpstreamSetup } from "./upstream.ts";

export interface ReplicaSetup extends Pick<UpstreamSetup, "dial"> {
  runtime: Runtime;
  tuning: Tuning;
  volume: VolumeRef;
}

/** Replicas may share an isolate, and its memory, with each other and with shards. */
const SHARE_OF_CACHE = 1 / 8;

/**
 * Answers reads for a busy shard from memory, and asks the shard for what it lacks. It keeps an
 * answer only under a cache lease, so it is never staler than the shard.
 */
export class Replica implements Service {
  readonly maxFrameCalls = LIMITS.shardFrameCalls;
  readonly #setup: ReplicaSetup;
  readonly #cache: LeasedCache<Answer>;
  readonly #traffic: Traffic;
  #upstream: Upstream | undefined;
  /** The busiest slots of the last traffic report, which each renewal passes on to the shard. */
  #readLoads: [slot: number, load: number][] = [];
  /** How many replicas the shard last said that it wants, and for which slots. */
  #replication: Result<"lease"> | undefined;

  constructor(setup: ReplicaSetup) {
    const { runtime, tuning } = setup;
    this.#setup = setup;
    this.#traffic = new Traffic(tuning.eventsPerSecond);
    const maxBytes = tuning.cacheBytes * SHARE_OF_CACHE;
    this.#cache = new LeasedCache({ runtime, maxBytes, renew: (slot) => void this.#renew(slot) });
  }

  /** When its socket to the shard was opened, if it has one. */
  get connectedAt(): number | undefined {
    return this.#upstream?.openedAt;
  }

  frameArrived({ socket }: Caller): void {
    const report = this.#traffic.countFrame(socket, this.#setup.runtime.now());
    if (!report) return;
    this.#readLoads = report.slots
      .slice(0, LIMITS.hotSlotsPerReport)
      .map(({ slot, reads }) => [slot, reads]);
    if (this.#readLoads[0]) void this.#renew(this.#readLoads[0][0]);
  }

  answer({ scope }: Caller, call: Call): Answer | Promise<Answer> {
    try {
      if (!isCacheable(call)) throw new FsError("EINVAL", "a replica serves only plain reads");
      const { keys } = parsePath(call.args.at);
      requireWithin(scope, keys);
      this.#traffic.countCall(call.slot, true);
      const key = `${call.slot} ${cacheVariantOf(call.op, call.args)}${call.args.at}`;
      const cached = this.#cache.get(key);
      return cached ? this.#withReplicaCount(call, cached) : this.#fetch(scope, call, key, keys);
    } catch (thrown) {
      return { reply: replyTo(thrown) };
    }
  }

  async #fetch(scope: Scope, call: Call, key: string, keys: readonly string[]): Promise<Answer> {
    const pending = this.#cache.beginRead(keys);
    const { reply, data } = await this.#ask({ ...call, lease: true });
    if (reply.kind !== "ok" && reply.kind !== "error") {
      this.#cache.endRead(pending);
      return { reply };
    }
    // The lease is this replica's own, so it is not passed on. The data is copied, since a view of
    // it would keep its whole frame in memory.
    const { lease, ...bare } = reply;
    const value = { reply: bare, data: data?.slice() };
    const bytes = 2 * JSON.stringify(bare).length + (data?.length ?? 0);
    this.#cache.endRead(pending, lease && { ...lease, slot: call.slot }, { key, value, bytes });
    if (bare.kind !== "ok" || call.op !== "read") return this.#withReplicaCount(call, value);
    const layout = withPasses(this.#setup.volume, scope, parseResult("read", bare.value));
    return this.#withReplicaCount(call, { reply: { ...bare, value: layout }, data });
  }

  async #renew(slot: number): Promise<void> {
    const pending = this.#cache.beginRead();
    const { reply } = await this.#ask({
      op: "lease",
      args: { heat: this.#readLoads },
      slot,
      lease: true,
    });
    this.#cache.endRead(
      pending,
      reply.kind === "ok" && reply.lease ? { ...reply.lease, slot } : undefined,
    );
    if (reply.kind === "ok") this.#replication = parseResult("lease", reply.value);
  }

  /**
   * Tells the client how many replicas the shard wants for this slot, so that clients spread out as
   * it adds replicas, and go back to the shard when it wants none.
   */
  #withReplicaCount({ slot }: Call, { reply, data }: Answer): Answer {
    const replication = this.#replication;
    if (!replication || (reply.kind !== "ok" && reply.kind !== "error")) return { reply, data };
    return {
      reply: { ...reply, replicas: replication.slots.includes(slot) ? replication.replicas : 0 },
      data,
    };
  }

  #ask(call: Call): Promise<Answer> {
    this.#upstream ??= new Upstream({
      ...this.#setup,
      recalled: (notice) => this.#cache.recall(notice),
      ended: () => {
        this.#cache.clear();
        this.#upstream = undefined;
        this.#replication = undefined;
      },
    });
    return this.#upstream.ask(call);
  }
}
