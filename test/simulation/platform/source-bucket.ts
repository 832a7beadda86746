import { md5, ObjectStore, type Stored } from "../../support/object-store.ts";
import { callBucket } from "./bucket.ts";
import type { Network } from "./network.ts";

export type { Stored };

/** Pages may be shorter than was asked for, and even empty. */
export function drawPageLength({ world }: Network, limit: number): number {
  return Math.min(limit, world.random.pick([0, 2, 9, limit]));
}

/** An R2 binding to somebody's bucket. */
export class SourceBucket extends ObjectStore {
  /** For a mount, once the bucket is in the deployment's `env` under its name. */
  readonly settings: object;
  readonly #network: Network;
  readonly #name: string;

  constructor(network: Network, name: string) {
    super(() => network.world.now);
    this.settings = { type: "r2", binding: name };
    this.#network = network;
    this.#name = name;
  }

  head(key: string) {
    return this.#call(`head ${key}`, () => describe(this.look(key)));
  }

  get(key: string, { range: { offset, length }, onlyIf }) {
    return this.#call(`get ${key}`, () => {
      const stored = this.objects.get(key);
      if (stored?.etag !== onlyIf.etagMatches) return describe(stored);
      const body = new Uint8Array(stored.bytes.subarray(offset, offset + length));
      return { body, arrayBuffer: async () => body.buffer };
    });
  }

  put(key: string, body: Uint8Array, { onlyIf, ...metadata }) {
    const bytes = body.slice();
    return this.#call(`put ${key}`, () => {
      if (this.objects.get(key)?.etag !== onlyIf.etagMatches) return null;
      this.lose(key, true);
      return describe(this.store(key, bytes, false, "", metadata));
    });
  }

  delete(key: string) {
    return this.#call(`delete ${key}`, () => this.lose(key, false));
  }

  list({ prefix, limit, delimiter, cursor = "" }) {
    return this.#call(`list ${prefix}`, () => {
      const page = this.page(prefix, delimiter, cursor, drawPageLength(this.#network, limit));
      return { ...page, objects: page.objects.map(describe) };
    });
  }

  createMultipartUpload(key: string, metadata = {}) {
    return this.#call(`begin ${key}`, () => ({ uploadId: this.begin(metadata) }));
  }

  resumeMultipartUpload(key: string, id: string) {
    const onParts = (what: string, act: (parts: Uint8Array[]) => unknown) =>
      this.#call(`${what} ${key}`, () => {
        if (!this.uploads.has(id)) throw new Error("The upload does not exist. (10024)");
        return act(this.uploads.get(id));
      });
    return {
      uploadPart: (number: number, bytes: Uint8Array) =>
        onParts("part", (parts) => {
          parts[number - 1] = bytes;
          return { etag: md5(bytes).toString("hex") };
        }),
      abort: () => onParts("abort", () => this.uploads.delete(id)),
      complete: () => onParts("complete", () => describe(this.complete(key, id, false))),
    };
  }

  #call(what: string, act: () => unknown) {
    return callBucket(this.#network, this.#name, what, () => {
      if (this.isDown) throw new Error("The service is unavailable. (10043)");
      return act();
    });
  }
}

function describe(stored: Stored | undefined) {
  if (!stored) return null;
  const { key, size, etag, uploaded, metadata } = stored;
  return { key, size, etag, uploaded, ...metadata };
}
