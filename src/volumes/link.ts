/**
 * A link is one request's way to a volume's objects and chunks. Every call on it carries the
 * request's scope, and reaches only the volume that the credentials were made for. It looks the
 * volume up again if an object says that it has been deleted.
 */
import type { RoutingState } from "../../client-sdk/routing/routing-state.ts";
import type { Env } from "../../durable-objects/bindings.ts";
import { VolumeChunks } from "../../durable-objects/blobs/volume-chunks.ts";
import type { VolumeRef } from "../../durable-objects/platform/identity.ts";
import {
  endpointStub,
  mountStub,
  shardStub,
  volumeStub,
} from "../../durable-objects/platform/stubs.ts";
import { type CallerInfo, GONE, upgradeFor } from "../../durable-objects/rpc/frame-object.ts";
import { isSameSecret, passFor } from "../../durable-objects/rpc/signing.ts";
import { isForeign, isScratch, type LocationHint } from "../../protocol/format/blob-ids.ts";
import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import { isMountSlot, MAX_DEPTH, mountOfSlot } from "../../protocol/format/slots.ts";
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError, hasCode } from "../../protocol/model/errors.ts";
import type { Scope } from "../../protocol/model/scope.ts";
import { type Endpoint, VOLUME_NAME, VOLUME_NAME_RULE } from "../../protocol/wire/endpoints.ts";
import { errorOf, type Reply } from "../../protocol/wire/replies.ts";
import type { ChunkLocations } from "../../protocol/wire/results.ts";
import { reviveSignal, UnknownMount, UnknownShard } from "../../protocol/wire/signals.ts";
import { type ChunkBody, loadedBody } from "../chunks/chunk-bodies.ts";
import { ChunkCache, type Origin } from "../chunks/chunk-cache.ts";
import { EdgeCache, type WaitUntil } from "../chunks/edge-cache.ts";
import { readForeign } from "../chunks/foreign-chunks.ts";
import { TryAgain } from "../http/errors.ts";
import { type KnownVolume, lookUp, recall } from "./known-volumes.ts";
import { SecretRotationDetector } from "./secret-rotation.ts";

interface CallerContext {
  /** The origin of the request's URL. A program that embeds durafs gives none. */
  origin?: string | undefined;
  waitUntil?: WaitUntil | undefined;
  /** Where the caller is, which is where its ephemeral bytes go. */
  location?: LocationHint | undefined;
}

export class VolumeLink {
  readonly env: Env;
  readonly name: string;
  readonly isEmbedded: boolean;
  readonly #scope: Scope;
  readonly #location: LocationHint | undefined;
  readonly #edge: EdgeCache;
  readonly #secret = new SecretRotationDetector();

  constructor(
    env: Env,
    name: string,
    scope: Scope,
    { origin, waitUntil, location }: CallerContext = {},
  ) {
    if (!VOLUME_NAME.test(name)) throw new FsError("EINVAL", VOLUME_NAME_RULE);
    this.env = env;
    this.name = name;
    this.isEmbedded = origin === undefined;
    this.#scope = scope;
    this.#location = location;
    this.#edge = new EdgeCache(origin, waitUntil);
  }

  /** Gives the volume from the isolate's memory if it can, so that volume may have been deleted. */
  async known(): Promise<KnownVolume> {
    const known = recall(this.name);
    return known && this.#isInScope(known) ? known : this.current();
  }

  async current(): Promise<KnownVolume> {
    const current = await lookUp(this.env, this.name);
    if (this.#isInScope(current)) return current;
    throw new FsError("EACCES", "these credentials are for a volume that has been deleted");
  }

  exchange(endpoint: Endpoint, frame: Bytes): Promise<Bytes> {
    return this.#ask(endpoint, async (ref) => {
      const stub = endpointStub(this.env, ref, endpoint);
      return (await stub.exchange(this.#callerInfoOf(ref, endpoint), frame)) as Bytes | null;
    });
  }

  /** Opens a WebSocket straight to the object, which gets the scope but never the credential. */
  upgrade(endpoint: Endpoint, offersProtocols: boolean): Promise<Response> {
    return this.#ask(endpoint, async (ref) => {
      const request = upgradeFor(this.#callerInfoOf(ref, endpoint), offersProtocols);
      const response = await endpointStub(this.env, ref, endpoint).fetch(...request);
      this.#secret.note(endpoint, response);
      return response.status === GONE ? null : response;
    });
  }

  async getChunk(chunk: ChunkId, range: ByteRange): Promise<ChunkBody> {
    const cache = ChunkCache.of(this.env.DURAFS_BUCKET);
    const get = async (ref: VolumeRef) => {
      const pass = passFor(ref, this.#scope, chunk.blob);
      if (pass && !isSameSecret(chunk.pass ?? "", pass)) {
        throw new FsError("EACCES", "no shard has given this token a pass for the chunk");
      }
      const chunks = this.#chunks(ref);
      if (isScratch(chunk.blob)) return loadedBody((part) => chunks.read(chunk, part), range);
      const origin: Origin = isForeign(chunk.blob)
        ? { load: (part) => readForeign(this.env, ref, chunk, part) }
        : { get: (part) => chunks.get(chunk, part) };
      return cache.get(`${ref.id}/${chunk.blob}/${chunk.index}`, range, origin, this.#edge);
    };
    const { ref } = (await this.known()).info;
    try {
      return await get(ref);
    } catch (error) {
      const current = hasCode(error, "EIO", "EACCES") ? (await this.current()).info.ref : ref;
      if (current.id === ref.id) throw error;
      return get(current);
    }
  }

  async putChunk(
    chunk: ChunkId,
    slot: number,
    body: Bytes | (() => ReadableStream),
    digest: string,
    length = typeof body === "function" ? undefined : body.length,
  ) {
    const chunks = await this.admitChunk(chunk, slot, length);
    await chunks.put(chunk, typeof body === "function" ? body() : body, digest);
  }

  /**
   * Registers a chunk with its upload's shard before it is put, so that it is deleted if no file
   * takes it.
   */
  async admitChunk(chunk: ChunkId, slot: number, length?: number): Promise<VolumeChunks> {
    const { ref, reply } = await this.#ask(undefined, async (ref, { map }) => {
      for (let hops = 0; ; hops++) {
        const shard = isMountSlot(slot)
          ? mountStub(this.env, ref, mountOfSlot(slot))
          : shardStub(this.env, ref, map.shardOf(slot));
        const reply = (await shard.admitChunk(
          this.#scope,
          slot,
          chunk.blob,
          chunk.index,
          length,
        )) as Reply | null;
        if (reply?.kind !== "wrongShard" || hops > MAX_DEPTH) return reply && { ref, reply };
        map.learn(reply);
      }
    });
    if (reply.kind === "error") throw reviveSignal(errorOf(reply));
    if (reply.kind !== "ok") throw new TryAgain("the upload's shard is being split");
    return this.#chunks(ref);
  }

  async whereabouts(chunks: readonly ChunkId[]): Promise<ChunkLocations> {
    const { ref } = (await this.known()).info;
    const sizes = await this.#chunks(ref).sizesInScratch(chunks);
    return { inScratch: sizes.map((size) => size !== null), locationHint: ref.locationHint };
  }

  /**
   * Makes a call, and repeats it once with a fresh lookup if the answer is null. An object answers
   * null if it is not set up yet, or belongs to no volume that exists.
   */
  async #ask<T>(
    endpoint: Endpoint | undefined,
    call: (ref: VolumeRef, routingState: RoutingState) => Promise<T | null>,
  ) {
    this.#secret.requireCurrent();
    const known = await this.known();
    const answer = await call(known.info.ref, known.routingState);
    if (answer !== null) return answer;
    const { info, routingState } = await this.current();
    if (endpoint?.role === "coordinator") {
      await volumeStub(this.env, this.name).addCoordinator(endpoint.index);
    }
    const second = await call(info.ref, routingState);
    if (second !== null) return second;
    // A client may remember more shards than there are, from a deleted volume of this name.
    if (endpoint?.role === "shard" && !routingState.map.shards().includes(endpoint.index)) {
      throw new UnknownShard(`the volume has no shard ${endpoint.index}`);
    }
    if (endpoint?.role === "mount") throw new UnknownMount();
    throw new Error("the volume is being deleted");
  }

  #isInScope({ info }: KnownVolume): boolean {
    return (this.#scope.volumeId ?? info.ref.id) === info.ref.id;
  }

  #callerInfoOf(volume: VolumeRef, { role, index }: Endpoint): CallerInfo {
    const identity = role === "replica" ? { volume, index } : undefined;
    return { scope: this.#scope, location: this.#location, identity };
  }

  #chunks(ref: VolumeRef): VolumeChunks {
    return new VolumeChunks(this.env, ref);
  }
}
