/**
 * Lanes issue the tickets that make a mutation happen exactly once. A lane carries one mutation at
 * a time, and its sequence number only grows. The lane that was freed last is used next, so a shard
 * keeps few receipts.
 */
import { LIMITS } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import type { Ticket } from "../../protocol/wire/calls.ts";

export interface Lane {
  readonly name: string;
  seq: number;
}

export class Lanes {
  /** How many mutations have ended, whether or not they succeeded. */
  ended = 0;
  readonly #runtime: Runtime;
  readonly #free: Lane[] = [];
  #clientId: string | undefined;
  #made = 0;
  #clockErrorMs = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** The index of this client's coordinator. With only one, its calls share frames and a socket. */
  get coordinator(): number {
    return Number.parseInt(this.#id.slice(0, 4), 16) % LIMITS.coordinators;
  }

  take(): Lane {
    return this.#free.pop() ?? { name: `${this.#id}.${(this.#made++).toString(36)}`, seq: 0 };
  }

  giveBack(lane: Lane): void {
    this.ended++;
    this.#free.push(lane);
  }

  ticketOn(lane: Lane): Ticket {
    return { lane: lane.name, seq: ++lane.seq, issuedAt: this.now() };
  }

  /** The time by the server's clock, as far as this client knows it. */
  now(): number {
    return this.#runtime.now() - this.#clockErrorMs;
  }

  /** Stamps later tickets by the server's clock, however wrong this machine's is. */
  setClock(serverNow: number): void {
    this.#clockErrorMs = this.#runtime.now() - serverNow;
  }

  /**
   * The client's id is made on first use, because a Worker may not draw random numbers at startup.
   */
  get #id(): string {
    this.#clientId ??= this.#runtime.uniqueId();
    return this.#clientId;
  }
}
