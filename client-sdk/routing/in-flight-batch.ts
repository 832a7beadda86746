/**
 * A batch holds the calls of one frame that has been sent, and matches replies to them by id. The
 * ids count up from `firstId`. Each call is settled once, by its reply or by the frame's failure.
 */
import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import { NO_ID, type ReceivedPacket } from "../../protocol/wire/frame.ts";
import { type Answer, errorOf, parseReply } from "../../protocol/wire/replies.ts";
import { reviveSignal } from "../../protocol/wire/signals.ts";
import type { Batch } from "../transport/transport.ts";

export interface PendingCall {
  call: Call;
  data: Bytes;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

interface BatchEvents {
  /** Called at the first reply or failure. */
  heard(hasFailed: boolean): void;
  /** Called when every call has been settled. */
  settled(): void;
}

export class InFlightBatch implements Batch {
  readonly frame: Bytes;
  readonly #firstId: number;
  readonly #calls: (PendingCall | undefined)[];
  readonly #events: BatchEvents;
  #waiting: number;

  constructor(frame: Bytes, firstId: number, calls: PendingCall[], events: BatchEvents) {
    this.frame = frame;
    this.#firstId = firstId;
    this.#calls = calls;
    this.#waiting = calls.length;
    this.#events = events;
  }

  get isSettled(): boolean {
    return this.#waiting === 0;
  }

  awaits(id: number): boolean {
    return this.#calls[id - this.#firstId] !== undefined;
  }

  receive(replies: readonly ReceivedPacket[]): void {
    for (const { id, body, data, fault } of replies) {
      if (id === NO_ID) throw fault ?? frameRefusal(body);
      const pending = this.#take(id - this.#firstId);
      try {
        if (fault) throw fault;
        pending?.resolve({ reply: parseReply(body), data });
      } catch (error) {
        pending?.reject(error);
      }
    }
  }

  fail(error: unknown): void {
    for (const index of this.#calls.keys())
      this.#take(index, !(error instanceof FsError))?.reject(error);
  }

  #take(index: number, hasFailed = false): PendingCall | undefined {
    const pending = this.#calls[index];
    if (!pending) return undefined;
    this.#calls[index] = undefined;
    if (this.#waiting-- === this.#calls.length) this.#events.heard(hasFailed);
    if (this.#waiting === 0) this.#events.settled();
    return pending;
  }
}

function frameRefusal(body: unknown): FsError {
  const reply = parseReply(body);
  if (reply.kind === "error") return reviveSignal(errorOf(reply));
  return new FsError("EPROTO", "a reply has no id");
}
