/**
 * How frames reach an object: by an RPC call, or on a WebSocket that can hibernate. A socket
 * outlives the request that authenticated it, so its credentials are checked again at each frame,
 * in both directions.
 */
import { DurableObject } from "cloudflare:workers";
import { type Bytes, NO_BYTES } from "../../protocol/model/bytes.ts";
import { invariant } from "../../protocol/model/invariant.ts";
import { LIMITS } from "../../protocol/model/limits.ts";
import { systemRuntime } from "../../protocol/model/runtime.ts";
import { hasExpired } from "../../protocol/model/scope.ts";
import { PING, PONG, SOCKET_PROTOCOL } from "../../protocol/wire/endpoints.ts";
import type { Identity } from "../platform/identity.ts";
import {
  type Caller,
  type ClientSocket,
  type Service,
  serveOnce,
  serveStreamed,
} from "./frames.ts";
import { fingerprintOf, type SecretVariable, secretOf } from "./signing.ts";

/**
 * What an object is told of a caller. It comes from the Worker or a replica, never from outside. It
 * is passed to objects and kept in sockets' attachments, so its fields never change.
 */
export interface CallerInfo extends Omit<Caller, "socket"> {
  /** Tells a replica, which stores nothing, which one it is. */
  identity?: Identity | undefined;
}

/** What a socket keeps through hibernation. It outlives a deploy, so its fields never change. */
interface Attachment extends CallerInfo {
  /**
   * Set by every release that puts the root secret's fingerprint in a scope. Without it, nothing
   * says which secret a scope came from.
   */
  hasFingerprint?: boolean | undefined;
  /** The socket's `ClientSocket.note`. */
  note?: string | undefined;
}

/** A caller that has a socket open. */
export interface SocketCaller extends Attachment {
  socket: ClientSocket;
  /** When the socket was opened, if this instance accepted it. */
  openedAt?: number | undefined;
  /** If the Worker and the object have different root secrets, the socket works until then. */
  trustedUntil?: number | undefined;
}

/** The status that answers an upgrade if the object is not part of a volume. */
export const GONE = 410;
/** A header on the answer to an upgrade: the object's root secret differs from the caller's. */
export const OTHER_SECRET_HEADER = "durafs-other-secret";
const POLICY_VIOLATION = 1008;
const CALLER_HEADER = "durafs-visitor";

/** The arguments of the `fetch` that opens a socket to an object. */
export function upgradeFor(info: CallerInfo, offersProtocols = false): [string, RequestInit] {
  const attachment: Attachment = { ...info, hasFingerprint: true };
  const headers = {
    Upgrade: "websocket",
    [CALLER_HEADER]: encodeURIComponent(JSON.stringify(attachment)),
    ...(offersProtocols && { "Sec-WebSocket-Protocol": SOCKET_PROTOCOL }),
  };
  return ["https://durafs/", { headers }];
}

/** The base class of the objects that take frames. A subclass supplies what answers the calls. */
export abstract class FrameObject<Env extends SecretVariable> extends DurableObject<Env> {
  readonly #callers = new WeakMap<WebSocket, SocketCaller>();

  /** Gives what answers calls, or nothing if the object is not part of a volume. */
  protected abstract serviceFor(info: CallerInfo): Service | undefined;

  /** Answers one frame by RPC. It gives null if the object is not part of a volume. */
  async exchange(info: CallerInfo, frame: Bytes): Promise<Bytes | null> {
    const service = this.serviceFor(info);
    return service ? serveOnce(service, info, frame) : null;
  }

  /** Accepts a socket. The request has to come from `upgradeFor`. */
  override fetch(request: Request): Response {
    const header = request.headers.get(CALLER_HEADER);
    invariant(header !== null, "a request for a socket was made by upgradeFor");
    const info = JSON.parse(decodeURIComponent(header)) as Attachment;
    if (!this.serviceFor(info)) return new Response(null, { status: GONE });
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment(info);
    const caller = this.#callerOn(server);
    caller.openedAt = systemRuntime.now();
    // During a deploy, either side may have the newer secret. So the socket works only briefly, and
    // the client then has to authenticate with the Worker again.
    const isOtherSecret = this.#isOfOtherSecret(caller);
    if (isOtherSecret) caller.trustedUntil = caller.openedAt + LIMITS.tokenCacheMs;
    const headers = {
      ...(request.headers.has("Sec-WebSocket-Protocol") && {
        "Sec-WebSocket-Protocol": SOCKET_PROTOCOL,
      }),
      ...(isOtherSecret && { [OTHER_SECRET_HEADER]: "true" }),
    };
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  override async webSocketMessage(
    webSocket: WebSocket,
    message: string | ArrayBuffer,
  ): Promise<void> {
    const caller = this.#callerOn(webSocket);
    if (this.#closeIfUnauthorized(webSocket)) return;
    // Frames that were sent before `dismiss` closed the socket may still arrive.
    if (caller.scope.token && webSocket.readyState !== WebSocket.OPEN) return;
    const service = this.serviceFor(caller);
    if (!service) return close(webSocket, 1001, "the volume was deleted");
    try {
      await serveStreamed(
        service,
        caller,
        typeof message === "string" ? NO_BYTES : new Uint8Array(message),
      );
    } catch (error) {
      // Closing makes the client resend whatever this frame left unanswered.
      console.error(error);
      close(webSocket, 1011, "internal error");
    }
  }

  /**
   * Closes the sockets that these access tokens opened, and says whether a replica is connected.
   */
  dismiss(tokenIds: readonly string[]): boolean {
    const revoked = new Set(tokenIds);
    let hasReplicas = false;
    for (const webSocket of this.ctx.getWebSockets()) {
      const { scope, isReplica = false } = this.#callerOn(webSocket);
      hasReplicas ||= isReplica;
      if (scope.token && revoked.has(scope.token.id)) {
        close(webSocket, POLICY_VIOLATION, "the token was revoked");
      }
    }
    return hasReplicas;
  }

  override webSocketClose(webSocket: WebSocket): void {
    this.#ended(webSocket, 1000);
  }

  override webSocketError(webSocket: WebSocket): void {
    this.#ended(webSocket, 1011);
  }

  /** Why the credentials that opened a socket no longer count, if they do not. */
  protected reasonToClose(caller: SocketCaller): string | undefined {
    const { token } = caller.scope;
    if (token && hasExpired(token, systemRuntime.now())) return "the token has expired";
    if (!this.#isOfOtherSecret(caller)) return undefined;
    const isTrusted = systemRuntime.now() < (caller.trustedUntil ?? -Infinity);
    return isTrusted ? undefined : "the secret may have changed";
  }

  protected openSockets(): ClientSocket[] {
    const sockets = this.ctx
      .getWebSockets()
      .filter((webSocket) => !this.#closeIfUnauthorized(webSocket));
    return sockets
      .map((webSocket) => this.#callerOn(webSocket).socket)
      .filter((socket) => socket.isOpen());
  }

  protected closeSockets(reason: string): void {
    for (const webSocket of this.ctx.getWebSockets()) close(webSocket, 1001, reason);
  }

  #ended(webSocket: WebSocket, code: number): void {
    const caller = this.#callerOn(webSocket);
    close(webSocket, code, "");
    if (caller.socket.note) this.serviceFor(caller)?.socketClosed?.(caller.socket);
  }

  /**
   * Whether a socket may have been authenticated by another root secret than this object's. A scope
   * with no fingerprint depends on no secret: it is an access token's, or an embedding Worker's.
   * The exception is a tokenless socket from a release that recorded no fingerprints.
   */
  #isOfOtherSecret({ scope: { token, fingerprint }, hasFingerprint }: Attachment): boolean {
    if (fingerprint !== undefined) return fingerprint !== fingerprintOf(secretOf(this.env));
    return !token && !hasFingerprint;
  }

  #closeIfUnauthorized(webSocket: WebSocket): boolean {
    const reason = this.reasonToClose(this.#callerOn(webSocket));
    if (reason) close(webSocket, POLICY_VIOLATION, reason);
    return reason !== undefined;
  }

  #callerOn(webSocket: WebSocket): SocketCaller {
    let caller = this.#callers.get(webSocket);
    if (!caller) {
      const attachment: Attachment | null = webSocket.deserializeAttachment();
      invariant(attachment, "an accepted socket has an attachment");
      const { note, ...info } = attachment;
      const socket: ClientSocket = {
        note,
        isOpen: () => webSocket.readyState === WebSocket.OPEN,
        send: (frame) => {
          if (socket.isOpen() && !this.#closeIfUnauthorized(webSocket)) webSocket.send(frame);
        },
        setNote(note) {
          socket.note = note;
          webSocket.serializeAttachment({ ...info, note });
        },
      };
      caller = { ...info, socket };
      this.#callers.set(webSocket, caller);
    }
    return caller;
  }
}

function close(webSocket: WebSocket, code: number, reason: string): void {
  if (webSocket.readyState !== WebSocket.CLOSED) webSocket.close(code, reason);
}
