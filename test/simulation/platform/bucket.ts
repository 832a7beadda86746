// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import { createHash } from "node:crypto";
import { LIMITS, MINUTE, SECOND } from "../../../protocol/model/limits.ts";
import type { Network } from "./network.ts";

const KEYS_PER_CALL = 1000;
/** With the delays on the way to it, a put has landed by `LIMITS.chunkPutMs`. */
const LATEST_PUT_MS = LIMITS.chunkPutMs - MINUTE;

const internalError = () => new Error("We encountered an internal error. (10001)");

/** An R2 binding. A call may fail before or after it acts, and a failed put may land later. */
export class Bucket {
  readonly objects = new Map<string, { bytes: Uint8Array; sha256: Buffer }>();
  readonly #network: Network;
  readonly #lastPut = new Map<string, number>();

  constructor(network: Network) {
    this.#network = network;
  }

  get(key: string, { range: { offset, length } }) {
    return this.#call(`get ${key}`, () => {
      const body = this.objects.get(key)?.bytes.slice(offset, offset + length);
      return body ? { body, arrayBuffer: async () => body.buffer } : null;
    });
  }

  head(key: string) {
    return this.#call(`head ${key}`, () => {
      const { bytes, sha256 } = this.objects.get(key) ?? {};
      return bytes ? { size: bytes.length, checksums: { sha256 } } : null;
    });
  }

  put(key: string, body: Uint8Array, options) {
    const { world } = this.#network;
    const object = { bytes: body.slice(), sha256: createHash("sha256").update(body).digest() };
    if (object.sha256.toString("hex") !== options.sha256) world.fail("a put has a wrong checksum");
    const land = () => {
      if (options.onlyIf && this.objects.has(key)) return null;
      this.objects.set(key, object);
      return {};
    };
    return this.#call(`put ${key}`, () => {
      if (world.now - (this.#lastPut.get(key) ?? 0) < SECOND) {
        // Only the network may make puts collide. Our own retries have to keep their distance.
        const { delay, duplicate } = this.#network.struck;
        if (delay + duplicate === 0) world.fail(`${key} was written twice in a second`);
        throw new Error("Reduce your concurrent request rate for the same object. (10058)");
      }
      this.#lastPut.set(key, world.now);
      if (!this.#network.strikes("latePut")) return land();
      world.after(world.random.below(LATEST_PUT_MS), undefined, land);
      throw internalError();
    });
  }

  delete(keys: string[]) {
    if (keys.length > KEYS_PER_CALL) this.#network.world.fail("too many keys in one delete");
    return this.#call(`delete ${keys}`, () => {
      for (const key of keys) this.objects.delete(key);
    });
  }

  /** Pages may be shorter than was asked for. */
  list({ prefix, limit, cursor = "" }) {
    return this.#call("list", () => {
      const keys = [...this.objects.keys()]
        .filter((k) => k.startsWith(prefix) && k > cursor)
        .sort();
      const page = keys.slice(0, this.#network.world.random.pick([3, limit]));
      const objects = page.map((key) => ({ key }));
      return { objects, truncated: page.length < keys.length, cursor: page.at(-1) };
    });
  }

  #call(what: string, act: () => unknown) {
    return callBucket(this.#network, "bucket", what, act);
  }
}

export function callBucket(network: Network, bucket: string, what: string, act: () => unknown) {
  const serve = (_, respond) => {
    try {
      if (network.strikes("bucketError")) throw internalError();
      const value = act();
      respond(network.strikes("bucketError") ? { error: internalError() } : { value });
    } catch (error) {
      respond({ error });
    }
  };
  return network.call(bucket, what, serve, { neverDuplicate: true });
}
