import { type Endpoint, endpointPath } from "../../protocol/endpoints.ts";
import { SECOND } from "../../protocol/limits.ts";
import type { Runtime } from "../../protocol/runtime.ts";
import { Connection } from "./connection.ts";
import type { Batch, FrameTransport, Transport } from "./transport.ts";

/** A connection that a NAT has forgotten would otherwise look like a quiet directory. */
const PING_MS = 30 * SECOND;

/** One watcher's sockets, one to each shard. Where none opens, its calls wait at the shard instead. */
export class ListeningTransport implements FrameTransport {
  readonly #dial: NonNullable<Transport["apart"]>["dial"] | undefined;
  readonly #plain: Pick<Transport, "send">;
  readonly #runtime: Runtime;
  readonly #stirred: (shard: number) => void;
  readonly #connections = new Map<string, Connection>();
  readonly #plainBatches = new Map<Batch, () => void>();
  #stopTimer: () => void;
  #isClosed = false;

  /** `stirred` hears of a shard's bell, and of the end of its socket, which may have cost one. */
  constructor(base: Transport, runtime: Runtime, stirred: (shard: number) => void) {
    this.#dial = base.apart?.dial;
    this.#plain = base.apart ?? base;
    this.#runtime = runtime;
    this.#stirred = stirred;
    this.#stopTimer = this.#pingLater();
  }

  send(endpoint: Endpoint, batch: Batch): () => void {
    if (this.#isClosed) throw new Error("the watch has ended");
    const connection = this.#connections.get(endpointPath(endpoint)) ?? this.#connect(endpoint);
    if (connection) connection.send(batch);
    else this.#sendPlainly(endpoint, batch);
    return () => {
      connection?.end();
      this.#plainBatches.get(batch)?.();
    };
  }

  close(): void {
    this.#isClosed = true;
    this.#stopTimer();
    for (const connection of this.#connections.values()) connection.end();
    for (const [batch, giveUp] of this.#plainBatches) {
      batch.fail(new Error("the watch has ended"));
      giveUp();
    }
  }

  #connect(endpoint: Endpoint): Connection | undefined {
    if (!this.#dial) return undefined;
    const { index } = endpoint;
    const connection = new Connection(this.#dial(endpoint), {
      noticed: () => this.#stirred(index),
      ended: (unsent) => {
        this.#connections.delete(endpointPath(endpoint));
        // That also gets the reason, which a refused socket does not tell.
        for (const batch of unsent) this.#sendPlainly(endpoint, batch);
        this.#stirred(index);
      },
    });
    this.#connections.set(endpointPath(endpoint), connection);
    return connection;
  }

  #sendPlainly(endpoint: Endpoint, batch: Batch): void {
    for (const old of this.#plainBatches.keys()) if (old.isSettled) this.#plainBatches.delete(old);
    if (this.#isClosed) batch.fail(new Error("the watch has ended"));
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
