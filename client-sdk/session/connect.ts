/**
 * Checks the options of `connect`, picks a transport and builds the session. It does no I/O: the
 * first call connects.
 */
import { LIMITS, MiB, SECOND } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import {
  ACCESS_TOKEN,
  DEFAULT_VOLUME,
  OWN_VOLUME,
  TOKEN,
  volumeTag,
} from "../../protocol/wire/endpoints.ts";
import { toInteger, wrongType, wrongValue } from "../node-api/arguments.ts";
import { type Fetch, type HttpSetup, HttpTransport } from "../transport/http.ts";
import { type OpenSocket, SocketTransport } from "../transport/sockets.ts";
import { isWorker } from "./is-worker.ts";
import { checkOptions, toVolumeName, type VolumeName } from "./options.ts";
import type { Session } from "./session.ts";
import { VolumeSession } from "./volume-session.ts";

export interface ConnectOptions {
  /** Where the Worker is, such as `http://127.0.0.1:8787`. */
  url: string | URL;
  token: string;
  /** A name, or a Durable Object's id. Default: an access token's own volume, or `"default"`. */
  volume?: VolumeName | undefined;
  /**
   * Default: `"auto"`, which takes WebSockets and falls back to fetch. In a Worker, or with a
   * `fetch` of your own, it takes fetch.
   */
  transport?: "auto" | "http" | "websocket" | undefined;
  /**
   * Default: `"none"`, so every call asks the server. `"coherent"` keeps what it reads and stays
   * linearizable. `"close-to-open"` lets an open file read one version, and buffer its writes.
   */
  cache?: "none" | "coherent" | "close-to-open" | undefined;
  /** The most that the cache holds. Default: 64 MiB. */
  cacheBytes?: number | undefined;
  /** Replaces the global `fetch`: a function, or a service binding. */
  fetch?: Fetch | { fetch: Fetch } | undefined;
  /** How long a call goes on retrying before it fails with ETIMEDOUT. Default: 30,000. */
  retryMs?: number | undefined;
}

const OPTIONS: (keyof ConnectOptions)[] = [
  "url",
  "token",
  "volume",
  "transport",
  "cache",
  "cacheBytes",
  "fetch",
  "retryMs",
];
const TRANSPORTS = ["auto", "http", "websocket"];
const CACHES = ["none", "coherent", "close-to-open"];
/** Retries have to stop well before a shard forgets its receipts. */
const MAX_RETRY_MS = LIMITS.retryWindowMs / 2;

/** `openSocket` is the platform's way to open a WebSocket, if it has one. */
export function sessionFor(openSocket: OpenSocket | undefined, options: ConnectOptions): Session {
  checkOptions("connect", options, OPTIONS);
  const { transport = "auto", cache = "none" } = options;
  if (!TRANSPORTS.includes(transport))
    throw wrongValue("transport", `must be one of ${TRANSPORTS}`);
  if (!CACHES.includes(cache)) throw wrongValue("cache", `must be one of ${CACHES}`);
  const bytes = toInteger(options.cacheBytes ?? 64 * MiB, "cacheBytes", 1);
  if (transport === "websocket" && !openSocket) {
    throw wrongValue("transport", 'cannot be "websocket" where there is no WebSocket');
  }

  const runtime = systemRuntime;
  const http: HttpSetup = {
    volumeUrl: volumeUrlOf(options),
    token: tokenOf(options),
    fetch: fetchOf(options),
  };
  // A Worker's socket lasts for one request, so its handshake would not pay off.
  const prefersFetch = transport === "auto" ? options.fetch || isWorker() : transport === "http";
  return new VolumeSession({
    runtime,
    cache: { mode: cache, bytes },
    retryMs: toInteger(options.retryMs ?? 30 * SECOND, "retryMs", 0, MAX_RETRY_MS),
    transport:
      openSocket && !prefersFetch
        ? new SocketTransport({ ...http, runtime, openSocket, fallBack: transport === "auto" })
        : new HttpTransport(http),
  });
}

function volumeUrlOf({ url, volume, token }: ConnectOptions): string {
  const name = volume === undefined ? volumeOfToken(token) : toVolumeName(volume);
  return `${apiUrlOf(url)}/volumes/${name}`;
}

/** It names the default volume wherever it can, which a server of any release understands. */
function volumeOfToken(token: unknown): string {
  const tag = ACCESS_TOKEN.exec(String(token).trim())?.[1];
  return tag === undefined || tag === volumeTag(DEFAULT_VOLUME) ? DEFAULT_VOLUME : OWN_VOLUME;
}

export function apiUrlOf(url: string | URL): string {
  const parsed = URL.canParse(String(url)) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol)) {
    throw wrongValue("url", "must start with http:// or https://");
  }
  return `${parsed.origin}${parsed.pathname.replace(/\/+$/, "")}/v1`;
}

export function tokenOf({ token }: Pick<ConnectOptions, "token">): string {
  if (typeof token !== "string") throw wrongType("token", "a string", token);
  if (TOKEN.test(token.trim())) return token.trim();
  throw wrongValue("token", "must be printable ASCII, and not empty");
}

export function fetchOf({ fetch: given = globalThis }: Pick<ConnectOptions, "fetch">): Fetch {
  if (typeof given === "function") return given;
  if (typeof given?.fetch === "function") return (url, init) => given.fetch(url, init);
  throw wrongType("fetch", "a function or a service binding", given);
}
