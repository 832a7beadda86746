import { SECOND } from "../../../protocol/model/limits.ts";
import {
  callOf,
  refusal,
  S3_BUCKET,
  type S3Reply,
  type S3Request,
  S3Service,
} from "../../support/s3-service.ts";
import { CALM } from "./faults.ts";
import type { Network } from "./network.ts";
import { drawPageLength, SourceBucket } from "./source-bucket.ts";
import { World } from "./world.ts";

const THROTTLES = [
  refusal(503, "SlowDown"),
  refusal(429, "TooManyRequests", { "Retry-After": "1" }),
  refusal(500, "InternalError"),
];
const CHANGES = ["put", "complete", "delete"];
const LONGEST_BURST_MS = 5 * SECOND;
const LATEST_LANDING_MS = 10 * SECOND;

/** Each world's, by their origins. */
const servers = new WeakMap<World, Map<string, SourceServer>>();

globalThis.fetch = async (url: string, init: RequestInit) => {
  const server = servers.get(World.active)?.get(new URL(url).origin);
  if (server) return server.fetch(url, init);
  World.active.fail(`the simulation has no server for ${url}`);
};

/** Either kind of source. Its `settings` mount it, and `env` has it under its name. */
export function addSource({ network, env }, name: string, type: "r2" | "s3") {
  env[name] = type === "r2" ? new SourceBucket(network, name) : new SourceServer(network, name);
  return env[name] as SourceBucket | SourceServer;
}

/** An S3 server that takes anonymous requests, since Web Crypto signs on a thread of its own. */
export class SourceServer extends S3Service {
  readonly settings: object;
  /** That a request starts a burst of refusals, unless the network is calm. */
  burstChance = 0;
  /** A change may then get a 504 and land later. */
  isBehindGateway = false;
  readonly #network: Network;
  readonly #name: string;
  #burst = { end: 0, reply: THROTTLES[0] };

  constructor(network: Network, name: string) {
    const { world } = network;
    super(() => world.now - (world.now % SECOND));
    const endpoint = `https://${name.toLowerCase()}.s3.test`;
    this.settings = { type: "s3", name, endpoint, bucket: S3_BUCKET };
    this.pageLength = (limit) => drawPageLength(network, limit);
    this.#network = network;
    this.#name = name;
    servers.set(world, (servers.get(world) ?? new Map()).set(endpoint, this));
  }

  /** Lets the seed decide what kind of server it is. */
  drawHabits(): void {
    const { pick, chance } = this.#network.world.random;
    this.lacks = pick([[], [], ["delete"], ["put", "complete", "delete"], ["get", "complete"]]);
    this.notImplemented = refusal(pick([501, 400]), "NotImplemented");
    this.ignores = pick([[], ["delete"]]);
    this.demandsMd5 = chance(0.5);
    this.burstChance = pick([0, 0.02, 0.1]);
    this.isBehindGateway = chance(0.3);
  }

  /** Refuses every request for so long. */
  throttle(ms: number, reply = THROTTLES[0]): void {
    this.#burst = { end: this.#network.world.now + ms, reply };
  }

  /** Its messages have the labels that a `SourceBucket`'s have, such as `-> A put f`. */
  async fetch(url: string, { method, headers, body, cache }: RequestInit) {
    const isRead = method === "GET" || method === "HEAD";
    if (isRead !== (cache === "no-store"))
      this.#network.world.fail(`${method} with cache ${cache}`);
    const bytes = body?.slice() ?? new Uint8Array();
    const request = { method, url: new URL(url), headers: new Headers(headers), body: bytes };
    const { call, key } = callOf(request);
    const reply = await this.#network.call<S3Reply>(
      this.#name,
      `${call} ${key}`,
      (_, respond) => respond({ value: this.#serve(request, CHANGES.includes(call)) }),
      { neverDuplicate: true, isExternal: true },
    );
    return responseOf(method === "HEAD" ? { ...reply, body: "" } : reply);
  }

  #serve(request: S3Request, isChange: boolean): S3Reply {
    const network = this.#network;
    const { world } = network;
    const { chance, below, pick } = world.random;
    const mayBurst = network.faults !== CALM && world.now >= this.#burst.end;
    if (mayBurst && chance(this.burstChance))
      this.throttle(below(LONGEST_BURST_MS), pick(THROTTLES));
    if (world.now < this.#burst.end) return this.#burst.reply;
    if (network.strikes("bucketError")) return refusal(500, "InternalError");
    if (isChange && this.isBehindGateway && network.strikes("latePut")) {
      world.after(below(LATEST_LANDING_MS), undefined, () => this.answer(request));
      return { status: 504 };
    }
    const reply = this.answer(request);
    return network.strikes("bucketError") ? refusal(500, "InternalError") : reply;
  }
}

/** A real one would read its body at a time that no seed controls. */
function responseOf({ status, headers, body = "" }: S3Reply) {
  return {
    status,
    ok: status < 300,
    headers: new Headers(headers),
    text: async () => Buffer.from(body).toString(),
    arrayBuffer: async () => new Uint8Array(Buffer.from(body)).buffer,
  };
}
