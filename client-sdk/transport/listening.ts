/**
 * The sockets of one watcher or live writer, one to each object. Nobody else uses them, so each
 * notice on them is for this owner. Where no socket opens, calls go as plain requests, and a
 * watcher's call waits at the object for an event.
 */
import { FsError } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { type Endpoint, endpointPath } from "../../protocol/wire/endpoints.ts";
import { Connection } from "./connection.ts";
import type { Batch, FrameTransport, Transport } from "./transport.ts";

/** Without pings, a connection that a NAT has dropped would look like a quiet directory. */
const PING_MS = 30 * SECOND;

export interface ListeningEvents {
  /** Called when an object sends a notice, and when its socket ends, since one may then be lost. */
  notified?(endpoint: Endpoint): void;
  /** Called before each socket is opened. */
  dialing?: (() => void) | undefined;
}

export class ListeningTransport implements FrameTransport {
  readonly #dial: NonNullable<Transport["dedicated"]>["dial"] | undefined;
  readonly #plain: Pick<Transport, "send">;
  readonly #runtime: Runtime;
  readonly #events: ListeningEvents;
  readonly #connections = new Map<string, Connection>();
  readonly #plainBatches = new Map<Batch, () => void>();
  #stopTimer: () => void;
  #isClosed = false;

  constructor(base: Transport, runtime: Runtime, events: ListeningEvents) {
    this.#dial = base.dedicated?.dial;
    this.#plain = base.dedicated ?? base;
    this.#runtime = runtime;
    this.#events = events;
    this.#stopTimer = this.#pingLater();
  }

  send(endpoint: Endpoint, batch: Batch): () => void {
    if (this.#isClosed) throw hasEnded();
    const connection = this.#connections.get(endpointPath(endpoint)) ?? this.#connect(endpoint);
    if (connection) connection.send(batch);
    else this.#sendPlainly(endpoint, batch);
    return () => {
      connection?.end();
      this.#plainBatches.get(batch)?.();
    };
  }

  hangUp(endpoint: Endpoint): void {
    this.#connections.get(endpointPath(endpoint))?.end();
  }

  close(): void {
    this.#isClosed = true;
    this.#stopTimer();
    for (const connection of this.#connections.values()) connection.end(hasEnded());
    for (const [batch, giveUp] of this.#plainBatches) {
      batch.fail(hasEnded());
      giveUp();
    }
  }

  #connect(endpoint: Endpoint): Connection | undefined {
    if (!this.#dial) return undefined;
    this.#events.dialing?.();
    const connection = new Connection(this.#dial(endpoint), {
      noticed: () => this.#events.notified?.(endpoint),
      ended: (unsent) => {
        this.#connections.delete(endpointPath(endpoint));
        // A refused socket gives no reason, but the plain request will.
        for (const batch of unsent) this.#sendPlainly(endpoint, batch);
        this.#events.notified?.(endpoint);
      },
    });
    this.#connections.set(endpointPath(endpoint), connection);
    return connection;
  }

  #sendPlainly(endpoint: Endpoint, batch: Batch): void {
    for (const old of this.#plainBatches.keys()) if (old.isSettled) this.#plainBatches.delete(old);
    if (this.#isClosed) batch.fail(hasEnded());
    else this.#plainBatches.set(batch, this.#plain.send(endpoint, batch));
  }

  /** This timer is also what keeps a Node process alive while it watches. */
  #pingLater(): () => void {
    return this.#runtime.after(PING_MS, () => {
      this.#stopTimer = this.#pingLater();
      for (const connection of this.#connections.values()) connection.ping();
    });
  }
}

function hasEnded(): FsError {
  return new FsError("EBADF", "the watch or the stream has ended");
}
