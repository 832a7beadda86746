/**
 * A proxy on loopback that counts the round trips that a job makes one after another.
 *
 * While it counts, it holds back all that the server sends until every call has been answered and
 * the client is quiet, and then releases it together. Each release is one round trip, however slow
 * the machine. Opening a WebSocket is one too, and so is a recall that a call has to wait for.
 * The client has to be in this process, which is how the proxy knows that it has had its turn.
 */
import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { WebSocket, WebSocketServer } from "ws";
import { decodeFrame, NO_ID, NOTICE_ID } from "../../protocol/wire/frame.ts";

const QUIET_MS = 5;
/** How long a silent server is given when it may be waiting for a recall to be acknowledged. */
const RECALL_PATIENCE_MS = 100;
/** The same for any other call, which may be waiting for a lock that the client holds. */
const PATIENCE_MS = 10_000;
const PROBES = 5;

export class RoundTripProxy {
  /** While nothing is being counted, all that the server sends arrives this much later. */
  delayMs = 0;
  /** The paths of the WebSockets that are open. */
  readonly sockets = new Set<string>();

  readonly #target: string;
  readonly #server = createServer((incoming, response) => this.#relayRequest(incoming, response));
  readonly #upgrader = new WebSocketServer({ noServer: true });
  readonly #connections = new Set<Socket>();
  /** For each request and socket, the ids of the calls that the server has yet to answer. */
  readonly #unanswered = new Set<Set<number>>();
  #held: (() => void)[] | undefined;
  #holdsNotice = false;
  #lastActive = 0;

  static async start(target: string): Promise<RoundTripProxy> {
    const proxy = new RoundTripProxy(target);
    await once(proxy.#server.listen(0, "127.0.0.1"), "listening");
    return proxy;
  }

  private constructor(target: string) {
    this.#target = target;
    this.#server.keepAliveTimeout = 0;
    this.#server.on("upgrade", (incoming, socket) => this.#relaySocket(incoming, socket));
    this.#server.on("connection", (socket) => {
      this.#noteActivity();
      this.#connections.add(socket);
      socket.on("error", () => {}).on("close", () => this.#connections.delete(socket));
    });
  }

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  /** Runs a job, whose client is connected to `url`, and gives its sequential round trips. */
  async count(job: () => Promise<unknown>): Promise<number> {
    if (this.#held) throw new Error("another job is being counted");
    this.#held = [];
    let [trips, isOver] = [0, false];
    const outcome = Promise.resolve().then(job);
    const ended = () => {
      isOver = true;
    };
    outcome.then(ended, ended);
    try {
      while (!isOver) {
        if (!(await this.#isStuck()) || isOver) continue;
        trips++;
        this.#release();
      }
    } finally {
      this.#release();
      this.#held = undefined;
    }
    await outcome;
    return trips;
  }

  close(): void {
    for (const socket of this.#connections) socket.destroy();
    this.#server.close();
  }

  /** Whether neither end will send anything more until what is held has been released. */
  async #isStuck(): Promise<boolean> {
    const lastActive = this.#lastActive;
    await clientsTurn();
    if (!this.#held?.length || lastActive !== this.#lastActive) return false;
    if ([...this.#unanswered].every((ids) => ids.size === 0)) return true;

    const patienceMs = this.#holdsNotice ? RECALL_PATIENCE_MS : PATIENCE_MS;
    if (performance.now() - lastActive < patienceMs) return false;
    // Local objects share one thread, so a server that answers these is waiting and not just slow.
    for (let i = 0; i < PROBES; i++) await (await fetch(`${this.#target}/healthz`)).text();
    return lastActive === this.#lastActive;
  }

  #release(): void {
    this.#holdsNotice = false;
    for (const deliver of this.#held?.splice(0) ?? []) deliver();
  }

  #noteActivity(): void {
    this.#lastActive = performance.now();
  }

  #toClient(deliver: () => void): void {
    this.#noteActivity();
    if (this.#held) this.#held.push(deliver);
    else if (this.delayMs > 0) setTimeout(deliver, this.delayMs);
    else deliver();
  }

  /** A request, or a socket's handshake, is one call that has no id. */
  #newExchange(): Set<number> {
    const ids = new Set([NO_ID]);
    this.#unanswered.add(ids);
    this.#noteActivity();
    return ids;
  }

  #relayRequest(incoming: IncomingMessage, response: ServerResponse): void {
    const { method, url, headers } = incoming;
    const ids = this.#newExchange();
    const upstream = request(`${this.#target}${url}`, { method, headers, agent: false });
    const failed = () => this.#toClient(() => response.destroy());
    upstream.on("error", failed).on("close", () => this.#unanswered.delete(ids));
    upstream.on("response", (reply) => {
      this.#toClient(() => response.writeHead(reply.statusCode ?? 502, reply.headers));
      reply.on("data", (data) => this.#toClient(() => response.write(data)));
      reply.on("error", failed).on("end", () => {
        this.#unanswered.delete(ids);
        this.#toClient(() => response.end());
      });
    });
    response.on("close", () => upstream.destroy());
    incoming.pipe(upstream);
  }

  #relaySocket(incoming: IncomingMessage, socket: Duplex): void {
    const { url: path = "", headers } = incoming;
    const ids = this.#newExchange();
    const protocols = headers["sec-websocket-protocol"]?.split(/, */);
    const upstream = new WebSocket(`${this.#target}${path}`, protocols, {
      perMessageDeflate: false,
    });
    let client: WebSocket | undefined;
    const accept = (accepted: WebSocket) => {
      client = accepted.on("error", () => {});
      this.sockets.add(path);
      client.on("message", (data: Buffer, binary) => {
        this.#noteActivity();
        for (const id of binary ? idsIn(data) : []) if (id !== NOTICE_ID) ids.add(id);
        upstream.send(data, { binary });
      });
    };
    upstream.on("open", () => {
      ids.clear();
      this.#toClient(() => this.#upgrader.handleUpgrade(incoming, socket, Buffer.of(), accept));
    });
    upstream.on("message", (data: Buffer, binary) => {
      for (const id of binary ? idsIn(data) : []) {
        if (id === NOTICE_ID) this.#holdsNotice = true;
        else if (id === NO_ID) ids.clear();
        else ids.delete(id);
      }
      this.#toClient(() => client?.send(data, { binary }));
    });
    upstream.on("error", () => {});
    upstream.on("close", () => {
      this.#unanswered.delete(ids);
      if (!socket.destroyed) this.#toClient(() => socket.destroy());
    });
    socket.on("close", () => {
      this.sockets.delete(path);
      upstream.close();
    });
  }
}

function idsIn(frame: Buffer): number[] {
  return decodeFrame(new Uint8Array(frame)).map(({ id }) => id);
}

/** Long enough for a client to hear, hash on the thread pool, and be heard, on a busy machine too. */
async function clientsTurn(): Promise<void> {
  for (let turn = 0; turn < 3; turn++) {
    await crypto.subtle.digest("SHA-256", new Uint8Array());
    await nextTurn();
  }
  await sleep(QUIET_MS);
  await nextTurn();
}
