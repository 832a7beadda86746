import { DurableObject } from "cloudflare:workers";
import { type Bytes, NO_BYTES } from "../../protocol/bytes.ts";
import { PING, PONG, SOCKET_PROTOCOL } from "../../protocol/endpoints.ts";
import { systemRuntime } from "../../protocol/runtime.ts";
import { hasExpired } from "../../protocol/scope.ts";
import type { Env } from "./environment.ts";
import { type Caller, type Line, type Service, serveOnce, serveStreamed } from "./frames.ts";
import type { Identity } from "./identity.ts";

/** What an object is told of a caller. It comes from the Worker or a replica, never from outside. */
export interface Visitor extends Omit<Caller, "line"> {
  /** For an object that has not stored its own. */
  identity?: Identity | undefined;
}

export const GONE = 410;
const VISITOR_HEADER = "durafs-visitor";

/** The arguments of the `fetch` that opens a socket to an object. */
export function upgradeFor(visitor: Visitor, offersProtocols = false): [string, RequestInit] {
  const headers = {
    Upgrade: "websocket",
    [VISITOR_HEADER]: encodeURIComponent(JSON.stringify(visitor)),
    ...(offersProtocols && { "Sec-WebSocket-Protocol": SOCKET_PROTOCOL }),
  };
  return ["https://durafs/", { headers }];
}

/** The shell of an object that takes frames, one to a call or many on a hibernating socket. */
export abstract class FrameObject extends DurableObject<Env> {
  readonly #callers = new WeakMap<WebSocket, Visitor & { line: Line }>();

  /** Nothing, if the object is not part of a volume. */
  protected abstract serviceFor(visitor: Visitor): Service | undefined;

  async exchange(visitor: Visitor, frame: Bytes): Promise<Bytes | null> {
    const service = this.serviceFor(visitor);
    return service ? serveOnce(service, visitor, frame) : null;
  }

  override fetch(request: Request): Response {
    const visitor = JSON.parse(
      decodeURIComponent(request.headers.get(VISITOR_HEADER) ?? ""),
    ) as Visitor;
    if (!this.serviceFor(visitor)) return new Response(null, { status: GONE });
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment(visitor);
    const headers = request.headers.has("Sec-WebSocket-Protocol")
      ? { "Sec-WebSocket-Protocol": SOCKET_PROTOCOL }
      : {};
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const caller = this.#callerOn(socket);
    const { token } = caller.scope;
    if (token && hasExpired(token, systemRuntime.now()))
      return close(socket, 1008, "the token has expired");
    // Frames that were sent before the socket was dismissed may still arrive.
    if (token && socket.readyState !== WebSocket.OPEN) return;
    const service = this.serviceFor(caller);
    if (!service) return close(socket, 1001, "the volume was deleted");
    try {
      await serveStreamed(
        service,
        caller,
        typeof message === "string" ? NO_BYTES : new Uint8Array(message),
      );
    } catch (error) {
      // Closing makes the client resend whatever this frame left unanswered.
      console.error(error);
      close(socket, 1011, "internal error");
    }
  }

  /** Closes the sockets that these tokens opened. */
  dismiss(tokenIds: readonly string[]): void {
    for (const socket of this.ctx.getWebSockets()) {
      const { token } = this.#callerOn(socket).scope;
      if (token && tokenIds.includes(token.id)) close(socket, 1008, "the token was revoked");
    }
  }

  override webSocketClose(socket: WebSocket): void {
    this.#ended(socket, 1000);
  }

  override webSocketError(socket: WebSocket): void {
    this.#ended(socket, 1011);
  }

  protected openLines(): Line[] {
    const lines = this.ctx.getWebSockets().map((socket) => this.#callerOn(socket).line);
    return lines.filter((line) => line.isOpen());
  }

  protected closeSockets(reason: string): void {
    for (const socket of this.ctx.getWebSockets()) close(socket, 1001, reason);
  }

  #ended(socket: WebSocket, code: number): void {
    const caller = this.#callerOn(socket);
    close(socket, code, "");
    if (caller.line.note) this.serviceFor(caller)?.lineClosed?.(caller.line);
  }

  #callerOn(socket: WebSocket): Visitor & { line: Line } {
    let caller = this.#callers.get(socket);
    if (!caller) {
      const { note, ...visitor } = socket.deserializeAttachment() as Visitor & { note?: string };
      const line: Line = {
        note,
        isOpen: () => socket.readyState === WebSocket.OPEN,
        send(frame) {
          if (line.isOpen()) socket.send(frame);
        },
        remember(note) {
          line.note = note;
          socket.serializeAttachment({ ...visitor, note });
        },
      };
      caller = { ...visitor, line };
      this.#callers.set(socket, caller);
    }
    return caller;
  }
}

function close(socket: WebSocket, code: number, reason: string): void {
  if (socket.readyState !== WebSocket.CLOSED) socket.close(code, reason);
}
