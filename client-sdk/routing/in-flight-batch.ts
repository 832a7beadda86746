import type { Bytes } from "../../protocol/model/bytes.ts";
import { FsError } from "../../protocol/model/errors.ts";
import type { Call } from "../../protocol/wire/calls.ts";
import { NO_ID, type ReceivedPacket } from "../../protocol/wire/frame.ts";
import { type Answer, errorOf, parseReply } from "../../protocol/wire/replies.ts";
import type { Batch } from "../transport/transport.ts";

export interface Passenger {
  call: Call;
  data: Bytes;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

interface FlightEvents {
  /** The first reply or failure has come. */
  heard(hasFailed: boolean): void;
  /** The last one has. */
  settled(): void;
}

/** The calls of one frame, numbered from `firstId`, until each has its reply. */
export class Flight implements Batch {
  readonly frame: Bytes;
  readonly #firstId: number;
  readonly #passengers: (Passenger | undefined)[];
  readonly #events: FlightEvents;
  #waiting: number;

  constructor(frame: Bytes, firstId: number, passengers: Passenger[], events: FlightEvents) {
    this.frame = frame;
    this.#firstId = firstId;
    this.#passengers = passengers;
    this.#waiting = passengers.length;
    this.#events = events;
  }

  get isSettled(): boolean {
    return this.#waiting === 0;
  }

  awaits(id: number): boolean {
    return this.#passengers[id - this.#firstId] !== undefined;
  }

  receive(replies: readonly ReceivedPacket[]): void {
    for (const { id, body, data, fault } of replies) {
      if (id === NO_ID) throw fault ?? frameRefusal(body);
      const passenger = this.#take(id - this.#firstId);
      try {
        if (fault) throw fault;
        passenger?.resolve({ reply: parseReply(body), data });
      } catch (error) {
        passenger?.reject(error);
      }
    }
  }

  fail(error: unknown): void {
    for (const seat of this.#passengers.keys())
      this.#take(seat, !(error instanceof FsError))?.reject(error);
  }

  #take(seat: number, hasFailed = false): Passenger | undefined {
    const passenger = this.#passengers[seat];
    if (!passenger) return undefined;
    this.#passengers[seat] = undefined;
    if (this.#waiting-- === this.#passengers.length) this.#events.heard(hasFailed);
    if (this.#waiting === 0) this.#events.settled();
    return passenger;
  }
}

function frameRefusal(body: unknown): FsError {
  const reply = parseReply(body);
  return reply.kind === "error" ? errorOf(reply) : new FsError("EPROTO", "a reply has no id");
}
