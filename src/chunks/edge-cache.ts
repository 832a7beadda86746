/**
 * One request's use of the Cache API, which may be absent, slow or broken. It never throws: any
 * failure counts as a miss.
 */
import type { Bytes } from "../../protocol/model/bytes.ts";
import { HOUR, SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime, within } from "../../protocol/model/runtime.ts";

/** Keeps the request alive for work that its response does not wait for. */
export type WaitUntil = (work: Promise<unknown>) => void;

/** A named cache is apart from the zone's, so no URL reaches what it holds. */
const CACHE_NAME = "durafs-chunks";
/** The origin of cache keys when a program embeds durafs, and so there is no request URL. */
export const NO_ORIGIN = "https://chunks.durafs.invalid";
/** The Free plan allows a request 50 cache calls, and a Worker that embeds durafs may need some. */
const CALLS_PER_REQUEST = 32;
const TIMEOUT_MS = SECOND;
/** Nothing purges a deleted chunk, so this is how long its bytes can outlive it. */
const KEEP_MS = HOUR;

export class EdgeCache {
  readonly #origin: string;
  readonly #waitUntil: WaitUntil | undefined;
  #callsLeft = typeof caches === "undefined" ? 0 : CALLS_PER_REQUEST;

  /** The cache belongs to a zone, so keys are on the hostname that the Worker serves. */
  constructor(origin = NO_ORIGIN, waitUntil?: WaitUntil) {
    this.#origin = origin;
    this.#waitUntil = waitUntil;
  }

  get isUsable(): boolean {
    return this.#callsLeft > 0;
  }

  /** Reads a hit whole, if there is room, so that one that breaks off is only a miss. */
  async get(key: string, length: number, makeRoom: () => boolean): Promise<Bytes | undefined> {
    const hit = await this.#call((cache) => cache.match(this.#urlOf(key)));
    if (!hit?.body) return undefined;
    if (hit.status !== 200 || !makeRoom()) {
      hit.body.cancel().catch(() => {});
      return undefined;
    }
    const body = await this.#attempt(hit.arrayBuffer());
    return body?.byteLength === length ? new Uint8Array(body) : undefined;
  }

  /** Each range is a whole entry of its own, as the Cache API stores no partial response. */
  put(key: string, bytes: Bytes): Promise<void> {
    const headers = { "Cache-Control": `max-age=${KEEP_MS / SECOND}` };
    return this.#call((cache) => {
      const stored = cache.put(this.#urlOf(key), new Response(bytes, { headers }));
      this.#waitUntil?.(stored.catch(() => {}));
      return stored;
    });
  }

  #urlOf(key: string): string {
    return `${this.#origin}/${CACHE_NAME}/${key}`;
  }

  async #call<T>(use: (cache: Cache) => Promise<T>): Promise<T | undefined> {
    if (!this.isUsable) return undefined;
    this.#callsLeft--;
    const call = async () => use(await caches.open(CACHE_NAME));
    return this.#attempt(call());
  }

  /** After one failure, the rest of the request does without the cache. */
  async #attempt<T>(work: Promise<T>): Promise<T | undefined> {
    try {
      return await within(systemRuntime, TIMEOUT_MS, work);
    } catch {
      this.#callsLeft = 0;
      return undefined;
    }
  }
}
