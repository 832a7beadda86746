/**
 * A connection is one WebSocket and the batches that wait for replies on it. When it ends, it fails
 * every batch that it has sent, and hands back those that it never sent.
 */
import type { Bytes } from "../../protocol/model/bytes.ts";
import { PING, PONG } from "../../protocol/wire/endpoints.ts";
import { validate } from "../../protocol/wire/fields.ts";
import { decodeFrame, NO_ID, NOTICE_ID } from "../../protocol/wire/frame.ts";
import {
  noticeFrame,
  type ShardNotice,
  type SubscriberNotice,
  shardNotice,
} from "../../protocol/wire/leases.ts";
import type { Batch, Socket } from "./transport.ts";

export interface ConnectionEvents {
  /** Called when the connection ends. If it never opened, `unsent` holds its batches. */
  ended(unsent: Batch[]): void;
  /** Called for each notice from the object. A recall is acknowledged when this returns. */
  noticed(notice: ShardNotice): void;
}

export class Connection {
  readonly #socket: Socket;
  readonly #events: ConnectionEvents;
  readonly #batches = new Set<Batch>();
  #state: "connecting" | "open" | "ended" = "connecting";
  #owesPong = false;

  constructor(socket: Socket, events: ConnectionEvents) {
    this.#socket = socket;
    this.#events = events;
    socket.binaryType = "arraybuffer";
    socket.addEventListener("open", () => this.#opened());
    socket.addEventListener("message", ({ data }) => this.#received(data));
    socket.addEventListener("close", () => this.end());
    socket.addEventListener("error", () => this.end());
  }

  get isIdle(): boolean {
    return this.#batches.size === 0;
  }

  send(batch: Batch): void {
    this.#batches.add(batch);
    if (this.#state === "open") this.#transmit(batch.frame);
  }

  notify(notice: SubscriberNotice): void {
    if (this.#state === "open") this.#transmit(noticeFrame(notice));
  }

  /** Sends a ping, or ends the connection if the last ping went unanswered. */
  ping(): void {
    if (this.#owesPong) this.end();
    this.#owesPong = this.#state === "open";
    if (this.#owesPong) this.#transmit(PING);
  }

  end(error: unknown = new Error("the WebSocket closed")): void {
    if (this.#state === "ended") return;
    const wasOpen = this.#state === "open";
    const batches = [...this.#batches].filter((batch) => !batch.isSettled);
    this.#state = "ended";
    this.#batches.clear();
    this.#socket.close();
    this.#events.ended(wasOpen ? [] : batches);
    if (wasOpen) for (const batch of batches) batch.fail(error);
  }

  #opened(): void {
    if (this.#state !== "connecting") return;
    this.#state = "open";
    for (const batch of this.#batches) this.#transmit(batch.frame);
  }

  #transmit(frame: Bytes | string): void {
    try {
      this.#socket.send(frame);
    } catch (error) {
      this.end(error);
    }
  }

  /** The replies in one frame all belong to one batch. */
  #received(data: unknown): void {
    try {
      this.#owesPong = false;
      if (data === PONG) return;
      if (typeof data === "string") throw new Error("the server sent text");
      const replies = decodeFrame(new Uint8Array(data as ArrayBuffer));
      const id = replies[0]?.id ?? NO_ID;
      if (id === NOTICE_ID) {
        const notice = validate(shardNotice, replies[0]?.body, "EPROTO");
        this.#events.noticed(notice);
        if (notice.kind === "recall") this.notify({ kind: "acknowledge", id: notice.id });
        return;
      }
      for (const batch of this.#batches) {
        if (id !== NO_ID && !batch.awaits(id)) continue;
        batch.receive(replies);
        if (batch.isSettled) this.#batches.delete(batch);
      }
    } catch (error) {
      this.end(error);
    }
  }
}
