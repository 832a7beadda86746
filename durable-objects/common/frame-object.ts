import { DurableObject } from "cloudflare:workers";
import { type Bytes, NO_BYTES } from "../../protocol/bytes.ts";
import { PING, PONG, SOCKET_PROTOCOL } from "../../protocol/endpoints.ts";
import { LIMITS } from "../../protocol/limits.ts";
import { systemRuntime } from "../../protocol/runtime.ts";
import { hasExpired } from "../../protocol/scope.ts";
import type { Env } from "./environment.ts";
import { type Caller, type Line, type Service, serveOnce, serveStreamed } from "./frames.ts";
import type { Identity } from "./identity.ts";
import { fingerprintOf, secretOf } from "./signing.ts";

/** What an object is told of a caller. It comes from the Worker or a replica, never from outside. */
export interface Visitor extends Omit<Caller, "line"> {
  /** For an object that has not stored its own. */
  identity?: Identity | undefined;
}

/** What a socket keeps through hibernation. */
interface Attachment extends Visitor {
  /** Earlier releases left this out, and did not say which secret a scope came from. */
  hasFingerprint?: boolean | undefined;
  note?: string | undefined;
}

/** A visitor on a socket. */
export interface Guest extends Attachment {
  line: Line;
  /** When the socket was opened, if this instance accepted it. */
  openedAt?: number | undefined;
  /** Until then the Worker's word counts, though the Worker has another secret than the object. */
  vouchedUntil?: number | undefined;
}

export const GONE = 410;
/** On the answer to an upgrade, it says that the object has another secret than the visitor. */
export const OTHER_SECRET_HEADER = "durafs-other-secret";
const POLICY_VIOLATION = 1008;
const VISITOR_HEADER = "durafs-visitor";

/** The arguments of the `fetch` that opens a socket to an object. */
export function upgradeFor(visitor: Visitor, offersProtocols = false): [string, RequestInit] {
  const attachment: Attachment = { ...visitor, hasFingerprint: true };
  const headers = {
    Upgrade: "websocket",
    [VISITOR_HEADER]: encodeURIComponent(JSON.stringify(attachment)),
    ...(offersProtocols && { "Sec-WebSocket-Protocol": SOCKET_PROTOCOL }),
  };
  return ["https://durafs/", { headers }];
}

/** The shell of an object that takes frames, one to a call or many on a hibernating socket. */
export abstract class FrameObject extends DurableObject<Env> {
  readonly #callers = new WeakMap<WebSocket, Guest>();

  /** Nothing, if the object is not part of a volume. */
  protected abstract serviceFor(visitor: Visitor): Service | undefined;

  async exchange(visitor: Visitor, frame: Bytes): Promise<Bytes | null> {
    const service = this.serviceFor(visitor);
    return service ? serveOnce(service, visitor, frame) : null;
  }

  override fetch(request: Request): Response {
    const visitor = JSON.parse(
      decodeURIComponent(request.headers.get(VISITOR_HEADER) ?? ""),
    ) as Attachment;
    if (!this.serviceFor(visitor)) return new Response(null, { status: GONE });
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment(visitor);
    const guest = this.#callerOn(server);
    guest.openedAt = systemRuntime.now();
    // During a deploy either side may be the newer one, so the client has to keep asking the Worker.
    const isOtherSecret = this.#isOfOtherSecret(guest);
    if (isOtherSecret) guest.vouchedUntil = guest.openedAt + LIMITS.tokenCacheMs;
    const headers = {
      ...(request.headers.has("Sec-WebSocket-Protocol") && {
        "Sec-WebSocket-Protocol": SOCKET_PROTOCOL,
      }),
      ...(isOtherSecret && { [OTHER_SECRET_HEADER]: "true" }),
    };
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const caller = this.#callerOn(socket);
    if (this.#closeIfLapsed(socket)) return;
    // Frames that were sent before the socket was dismissed may still arrive.
    if (caller.scope.token && socket.readyState !== WebSocket.OPEN) return;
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

  /** Closes the sockets that these tokens opened, and says whether any replica is connected. */
  dismiss(tokenIds: readonly string[]): boolean {
    const revoked = new Set(tokenIds);
    let hasReplicas = false;
    for (const socket of this.ctx.getWebSockets()) {
      const { scope, isReplica = false } = this.#callerOn(socket);
      hasReplicas ||= isReplica;
      if (scope.token && revoked.has(scope.token.id)) {
        close(socket, POLICY_VIOLATION, "the token was revoked");
      }
    }
    return hasReplicas;
  }

  override webSocketClose(socket: WebSocket): void {
    this.#ended(socket, 1000);
  }

  override webSocketError(socket: WebSocket): void {
    this.#ended(socket, 1011);
  }

  /** Why the credentials that opened a socket no longer count, if they do not. */
  protected lapseOf(guest: Guest): string | undefined {
    const { token } = guest.scope;
    if (token && hasExpired(token, systemRuntime.now())) return "the token has expired";
    if (!this.#isOfOtherSecret(guest)) return undefined;
    const isVouchedFor = systemRuntime.now() < (guest.vouchedUntil ?? -Infinity);
    return isVouchedFor ? undefined : "the secret may have changed";
  }

  protected openLines(): Line[] {
    const sockets = this.ctx.getWebSockets().filter((socket) => !this.#closeIfLapsed(socket));
    return sockets.map((socket) => this.#callerOn(socket).line).filter((line) => line.isOpen());
  }

  protected closeSockets(reason: string): void {
    for (const socket of this.ctx.getWebSockets()) close(socket, 1001, reason);
  }

  #ended(socket: WebSocket, code: number): void {
    const caller = this.#callerOn(socket);
    close(socket, code, "");
    if (caller.line.note) this.serviceFor(caller)?.lineClosed?.(caller.line);
  }

  /** Tokens outlast a secret, and an embedding Worker needs none. */
  #isOfOtherSecret({ scope: { token, fingerprint }, hasFingerprint }: Attachment): boolean {
    if (fingerprint !== undefined) return fingerprint !== fingerprintOf(secretOf(this.env));
    return !token && !hasFingerprint;
  }

  #closeIfLapsed(socket: WebSocket): boolean {
    const lapse = this.lapseOf(this.#callerOn(socket));
    if (lapse) close(socket, POLICY_VIOLATION, lapse);
    return lapse !== undefined;
  }

  #callerOn(socket: WebSocket): Guest {
    let caller = this.#callers.get(socket);
    if (!caller) {
      const { note, ...visitor } = socket.deserializeAttachment() as Attachment;
      const line: Line = {
        note,
        isOpen: () => socket.readyState === WebSocket.OPEN,
        send: (frame) => {
          if (line.isOpen() && !this.#closeIfLapsed(socket)) socket.send(frame);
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
