import type { Bytes } from "../../protocol/model/bytes.ts";
import { LIMITS, SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import { validate } from "../../protocol/wire/fields.ts";
import { decodeFrame, encodeFrame, NOTICE_ID } from "../../protocol/wire/frame.ts";
import { noticeFrame, type Recall, recall } from "../../protocol/wire/leases.ts";
import { type Answer, parseReply } from "../../protocol/wire/replies.ts";
import { busy } from "../rpc/early-reply.ts";

export interface UpstreamSetup {
  runtime: Runtime;
  /** Opens a socket to the shard. */
  dial(): Promise<WebSocket | null>;
  /** Has to drop what the recall touches before it returns, since the shard is then told so. */
  recalled(notice: Recall): void;
  /** The socket has ended, so no answer that came by it may be used any more. */
  ended(): void;
}

/** An open socket keeps a replica awake, so it is closed after this long without use. */
const IDLE_MS = 5 * SECOND;
/** While a call is unanswered, new ones wait this long to share a frame, which spares the shard. */
const BATCH_MS = 5;
const UNREACHABLE: Answer = { reply: busy("the replica cannot reach its shard") };

/**
 * A replica's socket to its shard, which carries its calls and the shard's recalls. It never
 * reconnects: once it has ended, it answers every call with `busy`.
 */
export class Upstream {
  isEnded = false;
  openedAt: number | undefined;
  readonly #setup: UpstreamSetup;
  readonly #waiting = new Map<number, (answer: Answer) => void>();
  #queue: { id: number; body: Call }[] = [];
  #socket: WebSocket | undefined;
  #lastId = 0;
  #isFlushDue = false;
  #hasReceived = false;

  constructor(setup: UpstreamSetup) {
    this.#setup = setup;
    this.#endWhenIdle();
    setup.dial().then(
      (socket) => (socket ? this.#opened(socket) : this.#end()),
      () => this.#end(),
    );
  }

  ask(call: Call): Promise<Answer> {
    return new Promise((resolve) => {
      if (this.isEnded) return resolve(UNREACHABLE);
      const isQuiet = this.#waiting.size === 0;
      this.#waiting.set(++this.#lastId, resolve);
      this.#queue.push({ id: this.#lastId, body: call });
      if (this.#isFlushDue) return;
      this.#isFlushDue = true;
      if (isQuiet) queueMicrotask(() => this.#flush());
      else this.#setup.runtime.after(BATCH_MS, () => this.#flush());
    });
  }

  #opened(socket: WebSocket): void {
    socket.binaryType = "arraybuffer";
    socket.accept();
    if (this.isEnded) {
      socket.close(1000);
      return;
    }
    this.#socket = socket;
    this.openedAt = this.#setup.runtime.now();
    socket.addEventListener("message", ({ data }) =>
      this.#received(new Uint8Array(data as ArrayBuffer)),
    );
    socket.addEventListener("close", () => this.#end());
    socket.addEventListener("error", () => this.#end());
    this.#flush();
  }

  #flush(): void {
    this.#isFlushDue = false;
    while (this.#socket && this.#queue.length > 0) {
      this.#send(encodeFrame(this.#queue.splice(0, LIMITS.shardFrameCalls)));
    }
  }

  #send(frame: Bytes): void {
    try {
      this.#socket?.send(frame);
    } catch {
      this.#end();
    }
  }

  #received(frame: Bytes): void {
    this.#hasReceived = true;
    try {
      for (const { id, body, data } of decodeFrame(frame)) {
        if (id === NOTICE_ID) {
          const notice = validate(recall, body, "EPROTO");
          this.#setup.recalled(notice);
          this.#send(noticeFrame({ kind: "acknowledge", id: notice.id }));
        } else {
          const resolve = this.#waiting.get(id);
          if (!resolve) throw new Error("the shard refused a frame");
          resolve({ reply: parseReply(body), data });
          this.#waiting.delete(id);
        }
      }
    } catch {
      this.#end();
    }
  }

  /**
   * Ends the socket when nothing arrives. A replica in use renews its lease, so silence means that
   * it is idle or cut off.
   */
  #endWhenIdle(): void {
    this.#hasReceived = false;
    this.#setup.runtime.after(IDLE_MS, () =>
      this.#hasReceived && !this.isEnded ? this.#endWhenIdle() : this.#end(),
    );
  }

  #end(): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.#setup.ended();
    const socket = this.#socket;
    this.#socket = undefined;
    if (socket?.readyState === WebSocket.OPEN) socket.close(1000);
    for (const resolve of this.#waiting.values()) resolve(UNREACHABLE);
    this.#waiting.clear();
  }
}
