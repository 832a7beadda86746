import { ChunkStore } from "../../durable-objects/common/chunk-store.ts";
import {
  type Env,
  endpointStub,
  shardStub,
  volumeStub,
} from "../../durable-objects/common/environment.ts";
import type { VolumeRef } from "../../durable-objects/common/identity.ts";
import { GONE, SCOPE_HEADER } from "../../durable-objects/common/member.ts";
import type { Bytes } from "../../protocol/bytes.ts";
import type { ByteRange, ChunkId } from "../../protocol/chunks.ts";
import {
  type Endpoint,
  SOCKET_PROTOCOL,
  VOLUME_NAME,
  VOLUME_NAME_RULE,
} from "../../protocol/endpoints.ts";
import { FsError, hasCode } from "../../protocol/errors.ts";
import { errorOf, type Reply } from "../../protocol/replies.ts";
import type { Scope } from "../../protocol/scope.ts";
import { lowBits } from "../../protocol/slots.ts";
import { type KnownVolume, lookUp, recall } from "./known-volumes.ts";

/** One request's way to a volume's objects and chunks. */
export class VolumeLink {
  readonly env: Env;
  readonly name: string;
  readonly #scope: Scope;

  constructor(env: Env, name: string, scope: Scope) {
    if (!VOLUME_NAME.test(name)) throw new FsError("EINVAL", VOLUME_NAME_RULE);
    this.env = env;
    this.name = name;
    this.#scope = scope;
  }

  /** From memory if possible, so it may describe a volume that has since been deleted. */
  async known(): Promise<KnownVolume> {
    return recall(this.name) ?? this.current();
  }

  current(): Promise<KnownVolume> {
    return lookUp(this.env, this.name);
  }

  exchange(endpoint: Endpoint, frame: Bytes): Promise<Bytes> {
    return this.#ask(endpoint, async (ref) => {
      const reply = await this.#stub(ref, endpoint).exchange(this.#scope, frame);
      return reply as Bytes | null;
    });
  }

  /** The socket goes straight to the object. No credential goes with it, only the scope. */
  upgrade(endpoint: Endpoint, offersProtocols: boolean): Promise<Response> {
    const headers = {
      Upgrade: "websocket",
      [SCOPE_HEADER]: encodeURIComponent(JSON.stringify(this.#scope)),
      ...(offersProtocols && { "Sec-WebSocket-Protocol": SOCKET_PROTOCOL }),
    };
    return this.#ask(endpoint, async (ref) => {
      const response = await this.#stub(ref, endpoint).fetch("https://durafs/", { headers });
      return response.status === GONE ? null : response;
    });
  }

  async getChunk(chunk: ChunkId, range: ByteRange): Promise<R2ObjectBody> {
    const { ref } = (await this.known()).info;
    try {
      return await this.#chunks(ref).get(chunk, range);
    } catch (error) {
      const current = hasCode(error, "EIO") ? (await this.current()).info.ref : ref;
      if (current.id === ref.id) throw error;
      return this.#chunks(current).get(chunk, range);
    }
  }

  /** The upload's shard hears of the chunk first, so that it is deleted if no file takes it. */
  async putChunk(
    chunk: ChunkId,
    slot: number,
    body: Bytes | (() => ReadableStream),
    digest: string,
  ) {
    const { ref, reply } = await this.#ask(undefined, async (ref) => {
      const shard = shardStub(this.env, ref, lowBits(slot, ref.baseDepth));
      const reply = await shard.admitChunk(this.#scope, slot, chunk.blob, chunk.index);
      return reply && { ref, reply: reply as Reply };
    });
    if (reply.kind === "error") throw errorOf(reply);
    if (reply.kind !== "ok") throw new Error(`the upload's shard answered '${reply.kind}'`);
    await this.#chunks(ref).put(chunk, typeof body === "function" ? body() : body, digest);
  }

  /** An object answers null if its volume is gone, or if it is a coordinator on its first call. */
  async #ask<T>(endpoint: Endpoint | undefined, call: (ref: VolumeRef) => Promise<T | null>) {
    const answer = await call((await this.known()).info.ref);
    if (answer !== null) return answer;
    const { ref } = (await this.current()).info;
    if (endpoint?.role === "coordinator") {
      await volumeStub(this.env, this.name).addCoordinator(endpoint.index);
    }
    const second = await call(ref);
    if (second === null) throw new Error("the volume is being deleted");
    return second;
  }

  /** A client may remember more shards than there are, from a deleted volume of this name. */
  #stub(ref: VolumeRef, { role, index }: Endpoint) {
    const existing = role === "shard" ? lowBits(index, ref.baseDepth) : index;
    return endpointStub(this.env, ref, { role, index: existing });
  }

  #chunks(ref: VolumeRef): ChunkStore {
    return new ChunkStore(this.env.DURAFS_BUCKET, ref.id);
  }
}
