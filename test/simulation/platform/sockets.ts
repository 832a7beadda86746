// @ts-nocheck: Tests are not type-checked, but bench/scaling, which is, imports this file.
import { drawDelay } from "./faults.ts";
import { type Network, summarize } from "./network.ts";

type Listener = (event: { data?: ArrayBuffer | string }) => void;
type Notify = (type: "message" | "close", data?: ArrayBuffer | string) => void;

/** One end of a WebSocket. Messages keep their order, and a fault breaks the connection. */
export class SocketEnd {
  readyState: number = WebSocket.OPEN;
  binaryType = "arraybuffer";
  readonly #network: Network;
  readonly #listeners: [string, Listener][] = [];
  #peer: SocketEnd;
  #notify: Notify | undefined;
  #early: Parameters<Notify>[] = [];
  #attachment: unknown = null;
  #lastArrival = 0;
  #isBroken = false;

  static pair(network: Network): [SocketEnd, SocketEnd] {
    const [client, server] = [new SocketEnd(network), new SocketEnd(network)];
    client.#peer = server;
    server.#peer = client;
    return [client, server];
  }

  constructor(network: Network) {
    this.#network = network;
  }

  /** Gives this end to the running process, which cannot hibernate while it is open. */
  accept(): void {
    const { world } = this.#network;
    const owner = world.current;
    const release = owner.stayAwake();
    owner.whenKilled.add(() => this.sever());
    this.deliverTo((type, data) =>
      world.after(0, owner, () => {
        if (type === "close") release();
        for (const [wanted, listener] of this.#listeners) if (wanted === type) listener({ data });
      }),
    );
  }

  deliverTo(notify: Notify): void {
    this.#notify = notify;
    for (const event of this.#early.splice(0)) notify(...event);
  }

  addEventListener(type: string, listener: Listener): void {
    this.#listeners.push([type, listener]);
  }

  send(message: Uint8Array | string): void {
    if (this.readyState !== WebSocket.OPEN) throw new Error("the WebSocket is closed");
    const { world } = this.#network;
    const sender = world.current;
    const copy = typeof message === "string" ? message : message.slice();
    sender.emit(() => {
      if (this.#network.strikes("lose")) this.sever();
      if (this.#isBroken) return;
      if (world.trace) world.log(`${sender.name} sends ${summarize(copy)}`);
      this.#post(this.#network.latency(), "message", typeof copy === "string" ? copy : copy.buffer);
    });
  }

  /** The runtime's own answer, which wakes nothing. */
  autoRespond(text: string): void {
    if (!this.#isBroken) this.#post(this.#network.latency(), "message", text);
  }

  close(): void {
    if (this.readyState === WebSocket.CLOSED) return;
    this.#receive("close");
    this.#network.world.current.emit(() => this.#post(this.#network.latency(), "close"));
  }

  /** Cuts the line. Each end finds out in its own time. */
  sever(): void {
    if (this.#isBroken) return;
    const { world, faults } = this.#network;
    for (const end of [this, this.#peer]) {
      end.#isBroken = true;
      end.#post(faults.delay > 0 ? drawDelay(world.random) : 1, "close");
    }
  }

  serializeAttachment(value: unknown): void {
    if (JSON.stringify(value).length > 16_384) this.#network.world.fail("an attachment is too big");
    this.#attachment = structuredClone(value);
  }

  deserializeAttachment(): unknown {
    return structuredClone(this.#attachment);
  }

  #post(delayMs: number, ...event: Parameters<Notify>): void {
    const { world } = this.#network;
    this.#lastArrival = Math.max(this.#lastArrival + 0.001, world.now + delayMs);
    world.after(this.#lastArrival - world.now, undefined, () => this.#peer.#receive(...event));
  }

  #receive(...event: Parameters<Notify>): void {
    if (this.readyState === WebSocket.CLOSED) return;
    if (event[0] === "close") this.readyState = WebSocket.CLOSED;
    if (this.#notify) this.#notify(...event);
    else this.#early.push(event);
  }
}
