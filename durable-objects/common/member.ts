import { DurableObject } from "cloudflare:workers";
import { type Bytes, NO_BYTES } from "../../protocol/bytes.ts";
import { SOCKET_PROTOCOL } from "../../protocol/endpoints.ts";
import type { Scope } from "../../protocol/scope.ts";
import { Database } from "./database.ts";
import type { Env } from "./environment.ts";
import { type Service, serveOnce, serveStreamed } from "./frames.ts";
import { type Identity, provision, wake } from "./identity.ts";
import type { Migrations } from "./schema.ts";

/** The header in which the Worker hands over a socket's scope, as percent-encoded JSON. */
export const SCOPE_HEADER = "durafs-scope";
export const GONE = 410;

export interface MemberLogic extends Service {
  alarm(): Promise<void>;
}

export interface MemberKind<Logic> {
  migrations: Migrations;
  open(db: Database, identity: Identity, env: Env): Logic;
}

/**
 * The shell of an object that belongs to a volume and takes frames. Until its volume provisions
 * it, and after the volume retires it, it stores nothing and answers every call with null.
 */
export abstract class MemberObject<Logic extends MemberLogic> extends DurableObject<Env> {
  protected logic: Logic | undefined;
  readonly #kind: MemberKind<Logic>;

  constructor(ctx: DurableObjectState, env: Env, kind: MemberKind<Logic>) {
    super(ctx, env);
    this.#kind = kind;
    void ctx.blockConcurrencyWhile(async () => {
      this.#open(new Database(ctx.storage, await ctx.storage.getAlarm()));
    });
  }

  provision(identity: Identity): void {
    if (this.logic) return;
    const db = new Database(this.ctx.storage, null);
    provision(db, this.#kind.migrations, identity);
    this.#open(db);
  }

  async retire(): Promise<void> {
    if (!this.logic) return;
    this.logic = undefined;
    for (const socket of this.ctx.getWebSockets()) close(socket, 1001, "the volume was deleted");
    await this.ctx.storage.deleteAlarm();
    await this.ctx.storage.deleteAll();
  }

  async exchange(scope: Scope, frame: Bytes): Promise<Bytes | null> {
    return this.logic ? serveOnce(this.logic, scope, frame) : null;
  }

  override fetch(request: Request): Response {
    if (!this.logic) return new Response(null, { status: GONE });
    const scope: unknown = JSON.parse(decodeURIComponent(request.headers.get(SCOPE_HEADER) ?? ""));
    const { 0: client, 1: server } = new WebSocketPair();
    this.ctx.acceptWebSocket(server);
    server.serializeAttachment({ scope });
    const headers = request.headers.has("Sec-WebSocket-Protocol")
      ? { "Sec-WebSocket-Protocol": SOCKET_PROTOCOL }
      : {};
    return new Response(null, { status: 101, webSocket: client, headers });
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    if (!this.logic) return close(socket, 1001, "the volume was deleted");
    const { scope } = socket.deserializeAttachment() as { scope: Scope };
    const frame = typeof message === "string" ? NO_BYTES : new Uint8Array(message);
    try {
      await serveStreamed(this.logic, scope, frame, (reply) => {
        if (socket.readyState === WebSocket.OPEN) socket.send(reply);
      });
    } catch (error) {
      // Closing makes the client resend whatever this frame left unanswered.
      console.error(error);
      close(socket, 1011, "internal error");
    }
  }

  override webSocketClose(socket: WebSocket): void {
    close(socket, 1000, "");
  }

  override webSocketError(socket: WebSocket): void {
    close(socket, 1011, "");
  }

  override async alarm(): Promise<void> {
    await this.logic?.alarm();
  }

  #open(db: Database): void {
    const identity = wake(db, this.#kind.migrations);
    if (identity) this.logic = this.#kind.open(db, identity, this.env);
  }
}

function close(socket: WebSocket, code: number, reason: string): void {
  if (socket.readyState !== WebSocket.CLOSED) socket.close(code, reason);
}
