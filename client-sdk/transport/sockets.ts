/**
 * The transport over WebSockets: a bounded pool with at most one socket to each object. Chunks go
 * by `fetch`, and so does a frame for which there is no socket.
 */

import type { ByteRange, ChunkId } from "../../protocol/format/chunks.ts";
import { type Bytes, toHex, toUtf8 } from "../../protocol/model/bytes.ts";
import { MINUTE, SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import {
  type Endpoint,
  endpointPath,
  SOCKET_PROTOCOL,
  SOCKET_TOKEN_PREFIX,
} from "../../protocol/wire/endpoints.ts";
import { encodeFrame } from "../../protocol/wire/frame.ts";
import type { FileSearch } from "../../protocol/wire/grep.ts";
import type { Recall, SubscriberNotice } from "../../protocol/wire/leases.ts";
import { Connection } from "./connection.ts";
import { type HttpSetup, HttpTransport } from "./http.ts";
import type { Batch, Socket, Transport } from "./transport.ts";

export type OpenSocket = (url: string, protocols: string[]) => Socket;

export interface SocketSetup extends HttpSetup {
  runtime: Runtime;
  openSocket: OpenSocket;
  /** Whether to go on over fetch when sockets will not open, as behind some proxies. */
  fallBack: boolean;
}

const MAX_SOCKETS = 32;
/** A socket that was used more lately than this keeps its place in a full pool. */
const EVICTABLE_MS = 5 * SECOND;
/**
 * A socket that has been idle this long is replaced. A NAT may have dropped it, and finding that
 * out takes a whole timeout.
 */
const SUSPECT_MS = 4 * MINUTE;
const FALLBACK_MS = 10 * SECOND;
const PROBE_MS = 10 * SECOND;

export class SocketTransport implements Transport {
  readonly dedicated = {
    dial: (endpoint: Endpoint) => this.#dial(endpoint),
    send: (endpoint: Endpoint, batch: Batch) => this.#http.send(endpoint, batch),
  };
  readonly #setup: SocketSetup;
  readonly #http: HttpTransport;
  readonly #pool = new Map<string, { connection: Connection; usedAt: number }>();
  #noSocketsUntil = -Infinity;
  #recalled: ((notice: Recall) => void) | undefined;

  constructor(setup: SocketSetup) {
    this.#setup = setup;
    this.#http = new HttpTransport(setup);
  }

  send(endpoint: Endpoint, batch: Batch): () => void {
    const connection = this.#connectionTo(endpoint);
    if (!connection) return this.#http.send(endpoint, batch);
    connection.send(batch);
    return () => connection.end();
  }

  getChunk(chunk: ChunkId, range: ByteRange, signal: AbortSignal): Promise<Bytes> {
    return this.#http.getChunk(chunk, range, signal);
  }

  putChunk(chunk: ChunkId, slot: number, sealed: Bytes, signal: AbortSignal): Promise<void> {
    return this.#http.putChunk(chunk, slot, sealed, signal);
  }

  whereabouts(chunks: readonly ChunkId[], signal: AbortSignal) {
    return this.#http.whereabouts(chunks, signal);
  }

  search(search: FileSearch, signal: AbortSignal) {
    return this.#http.search(search, signal);
  }

  subscribe(listener: (notice: Recall) => void): void {
    this.#recalled = listener;
  }

  notify(endpoint: Endpoint, notice: SubscriberNotice): void {
    this.#pool.get(endpointPath(endpoint))?.connection.notify(notice);
  }

  close(): void {
    this.#noSocketsUntil = Infinity;
    for (const { connection } of this.#pool.values()) {
      if (this.#recalled) connection.notify({ kind: "leave" });
      connection.end();
    }
  }

  #connectionTo(endpoint: Endpoint): Connection | undefined {
    const now = this.#setup.runtime.now();
    const path = endpointPath(endpoint);
    const pooled = this.#pool.get(path);
    if (pooled && now - pooled.usedAt < SUSPECT_MS) {
      pooled.usedAt = now;
      return pooled.connection;
    }
    pooled?.connection.end();
    if (now < this.#noSocketsUntil || !this.#makeRoom(now)) return undefined;

    const connection = new Connection(this.#dial(endpoint), {
      noticed: (notice) => notice.kind === "recall" && this.#recalled?.(notice),
      ended: (unsent) => {
        this.#pool.delete(path);
        this.#neverOpened(endpoint, unsent);
      },
    });
    this.#pool.set(path, { connection, usedAt: now });
    return connection;
  }

  #dial(endpoint: Endpoint): Socket {
    const { volumeUrl, token, openSocket } = this.#setup;
    const protocols = [SOCKET_PROTOCOL, SOCKET_TOKEN_PREFIX + toHex(toUtf8(token))];
    return openSocket(`${volumeUrl.replace(/^http/, "ws")}/${endpointPath(endpoint)}`, protocols);
  }

  #makeRoom(now: number): boolean {
    for (const { connection, usedAt } of this.#pool.values()) {
      if (this.#pool.size < MAX_SOCKETS) break;
      if (connection.isIdle && now - usedAt > EVICTABLE_MS) connection.end();
    }
    return this.#pool.size < MAX_SOCKETS;
  }

  /**
   * Fails the batches of a socket that never opened. A browser does not say why, so this asks the
   * same address by `fetch`.
   */
  #neverOpened(endpoint: Endpoint, unsent: readonly Batch[]): void {
    if (unsent.length === 0) return;
    const { runtime, fallBack } = this.#setup;
    void this.#http
      .exchange(endpoint, encodeFrame([]), AbortSignal.timeout(PROBE_MS))
      .then(() => {
        if (fallBack) this.#noSocketsUntil = runtime.now() + FALLBACK_MS;
        throw new Error("the server answers fetch, but no WebSocket opens");
      })
      .catch((error: unknown) => {
        for (const batch of unsent) batch.fail(error);
      });
  }
}
