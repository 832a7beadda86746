import { createHash } from "node:crypto";
import { concatBytes } from "../../../protocol/bytes.ts";
import { compareKeys } from "../../../protocol/path.ts";
import { callBucket } from "./bucket.ts";
import type { Network } from "./network.ts";

export interface Stored {
  key: string;
  bytes: Uint8Array;
  size: number;
  etag: string;
  uploaded: Date;
  isTheirs: boolean;
  /** Whether durafs has asked about it. No condition guards one that came after the last look. */
  wasSeen: boolean;
}

/** An R2 binding to somebody's bucket, which they use too. */
export class SourceBucket {
  readonly objects = new Map<string, Stored>();
  /** The parts of each open upload. */
  readonly uploads = new Map<string, Uint8Array[]>();
  /** Every version that it has held. */
  readonly history: Stored[] = [];
  isDown = false;
  /** Told before durafs replaces or deletes a version. */
  beforeLoss = (_: Stored, _isConditional: boolean) => {};
  readonly #network: Network;
  readonly #name: string;
  #uploadsBegun = 0;

  constructor(network: Network, name: string) {
    this.#network = network;
    this.#name = name;
  }

  /** At once, as its owner does it. */
  store(key: string, bytes: Uint8Array, isTheirs = true, suffix = "") {
    const etag = createHash("md5").update(bytes).digest("hex") + suffix;
    const uploaded = new Date(this.#network.world.now);
    const stored = { key, bytes, size: bytes.length, etag, uploaded, isTheirs, wasSeen: false };
    this.objects.set(key, stored);
    this.history.push(stored);
    return stored;
  }

  head(key: string) {
    return this.#call(`head ${key}`, () => {
      const stored = this.objects.get(key);
      return stored ? describe(Object.assign(stored, { wasSeen: true })) : null;
    });
  }

  get(key: string, { range: { offset, length }, onlyIf }) {
    return this.#call(`get ${key}`, () => {
      const stored = this.objects.get(key);
      if (!stored || stored.etag !== onlyIf.etagMatches) return stored ? describe(stored) : null;
      const body = stored.bytes.slice(offset, offset + length);
      return { body, arrayBuffer: async () => body.buffer };
    });
  }

  put(key: string, body: Uint8Array, { onlyIf }) {
    const bytes = body.slice();
    return this.#call(`put ${key}`, () => {
      if (this.objects.get(key)?.etag !== onlyIf.etagMatches) return null;
      this.#lose(key, true);
      return describe(this.store(key, bytes, false));
    });
  }

  delete(key: string) {
    return this.#call(`delete ${key}`, () => this.#lose(key, false));
  }

  /** Pages may be shorter than was asked for, and even empty. */
  list({ prefix, limit, delimiter, cursor = "" }) {
    return this.#call(`list ${prefix}`, () => {
      const endOf = (key: string) =>
        (delimiter && key.indexOf("/", prefix.length) + 1) || undefined;
      const below = [...this.objects.keys()].filter((key) => key.startsWith(prefix));
      const names = [...new Set(below.map((key) => key.slice(0, endOf(key))))];
      const after = cursor.slice(1);
      const rest = names.filter((name) => compareKeys(name, after) > 0).sort(compareKeys);
      const page = rest.slice(
        0,
        Math.min(limit, this.#network.world.random.pick([0, 2, 9, limit])),
      );
      return {
        objects: page.filter((key) => !endOf(key)).map((key) => describe(this.objects.get(key))),
        delimitedPrefixes: page.filter(endOf),
        truncated: page.length < rest.length,
        cursor: `>${page.at(-1) ?? after}`,
      };
    });
  }

  createMultipartUpload(key: string) {
    return this.#call(`begin ${key}`, () => {
      const uploadId = String(this.#uploadsBegun++);
      this.uploads.set(uploadId, []);
      return { uploadId };
    });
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
          return { etag: String(number) };
        }),
      abort: () => onParts("abort", () => this.uploads.delete(id)),
      complete: () =>
        onParts("complete", (parts) => {
          this.uploads.delete(id);
          this.#lose(key, false);
          return describe(this.store(key, concatBytes(parts), false, `-${parts.length}`));
        }),
    };
  }

  #lose(key: string, isConditional: boolean) {
    if (this.objects.has(key)) this.beforeLoss(this.objects.get(key), isConditional);
    this.objects.delete(key);
  }

  #call(what: string, act: () => unknown) {
    return callBucket(this.#network, this.#name, what, () => {
      if (this.isDown) throw new Error("The service is unavailable. (10043)");
      return act();
    });
  }
}

const describe = ({ key, size, etag, uploaded }: Stored) => ({ key, size, etag, uploaded });
