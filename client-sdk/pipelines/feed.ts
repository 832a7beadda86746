import { FsError, hasCode } from "../../protocol/errors.ts";
import { SECOND } from "../../protocol/limits.ts";
import type { Touch } from "../../protocol/path-map.ts";
import type { Result } from "../../protocol/results.ts";
import { isMountSlot } from "../../protocol/slots.ts";
import { Router, type RouterSetup } from "../routing/router.ts";
import { ListeningTransport } from "../transport/listening.ts";
import type { Transport } from "../transport/transport.ts";
import { formatCursor, type Position, parseCursor, type Subject } from "./cursor.ts";
import { Doorbell } from "./doorbell.ts";

export interface FeedSetup extends Subject {
  routing: RouterSetup & { transport: Transport };
  /** The client's own. */
  router: Router;
  cursor?: string | undefined;
  /** Nobody will resume it. */
  isBrief?: boolean | undefined;
  /** Hears of a bell before the events have been fetched. */
  stirred?(): void;
}

export interface FeedEvent {
  touch: Touch | "overflow";
  /** Below the watched path. Empty for that itself. */
  name: string;
  cursor: string;
}

interface Waiting extends Omit<FeedEvent, "cursor"> {
  /** Moves the cursor past it. */
  take(): void;
}

const OUTAGE_PAUSE_MS = SECOND;

/** The events of one watch, pulled from the shards' logs a page at a time, as they are taken. */
export class Feed {
  /** Resolves once no later change can be missed. */
  readonly ready: Promise<void>;
  readonly #setup: FeedSetup;
  readonly #listener: Router;
  readonly #stop = new AbortController();
  readonly #positions: Position[];
  readonly #bells = new Map<Position, Doorbell>();
  readonly #arrivals = new Doorbell();
  readonly #waiting: Waiting[] = [];
  #failure: { error: unknown } | undefined;

  constructor(setup: FeedSetup) {
    const { routing, cursor } = setup;
    this.#setup = setup;
    const start = { slot: 0, depth: 0, after: undefined };
    this.#positions = cursor === undefined ? [start] : parseCursor(setup, cursor);
    const transport = new ListeningTransport(routing.transport, routing.runtime, (shard) => {
      for (const [{ slot }, bell] of this.#bells)
        if (!setup.recursive || slot === shard || isMountSlot(slot)) bell.ring();
      setup.stirred?.();
    });
    this.#listener = new Router({ ...routing, transport });
    this.ready = this.#begin().then(
      () => {
        for (const position of this.#positions) this.#follow(position);
      },
      (error: unknown) => {
        this.close({ error });
        throw error;
      },
    );
    // Whoever takes the next event hears of it.
    this.ready.catch(() => {});
  }

  get cursor(): string {
    return formatCursor(this.#setup, this.#positions);
  }

  /** Nothing, once it has been closed. */
  async next(): Promise<FeedEvent | undefined> {
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      if (this.#stop.signal.aborted) return undefined;
      const event = this.#waiting.shift();
      event?.take();
      if (event) return { touch: event.touch, name: event.name, cursor: this.cursor };
      await this.#arrivals.wait();
    }
  }

  close(failure?: { error: unknown }): void {
    if (this.#stop.signal.aborted) return;
    this.#failure = failure;
    this.#stop.abort();
    this.#listener.close();
    this.#arrivals.ring();
  }

  async #begin(): Promise<void> {
    const [first] = this.#positions;
    if (!first || first.after !== undefined) return;
    if (!this.#setup.recursive) return void Object.assign(first, await this.#aim(first));
    // All that is in a mount is in one log, which never splits.
    const slot = await this.#slotOfPath();
    if (isMountSlot(slot)) first.slot = slot;
    await this.#register(first);
  }

  /** Each shard tells of those that it has split off, so this reaches them all. */
  async #register(position: Position): Promise<void> {
    const { depth, start } = await this.#pull(position);
    const others = this.#splitOff(position, depth);
    position.after = start;
    await Promise.all(others.map((other) => this.#register(other)));
  }

  /** Finds the one log for the path as it is now: its own, or that of the directory nearest to it. */
  async #aim(current: Position): Promise<Position> {
    for (let aimed = current; ; ) {
      const slot = await this.#slotOfPath();
      if (slot === aimed.slot && aimed.after !== undefined) return aimed;
      aimed = { slot, depth: 0, after: undefined };
      aimed.after = (await this.#pull(aimed)).start;
    }
  }

  async #slotOfPath(): Promise<number> {
    const { router, path } = this.#setup;
    return (await router.call("observe", `${path}/.`, {}, { signal: this.#stop.signal })).value
      .slot;
  }

  #follow(position: Position): void {
    const bell = new Doorbell();
    this.#bells.set(position, bell);
    const pump = async () => {
      for (;;) {
        bell.reset();
        const page = await this.#persist(() => this.#pull(position));
        for (const other of this.#splitOff(position, page.depth)) this.#follow(other);
        if ((await this.#deliver(position, page)) && page.willRing) await bell.wait();
      }
    };
    pump().catch((error: unknown) => this.close({ error }));
  }

  /** Resolves when all have been taken. False if the watch has moved to another log. */
  async #deliver(position: Position, { start, overflow, events }: Result<"changes">) {
    let taken: Promise<void> | undefined;
    const offer = (touch: FeedEvent["touch"], name: string, next: Partial<Position>) => {
      taken = new Promise((resolve) => {
        const take = () => {
          Object.assign(position, next);
          resolve();
        };
        this.#waiting.push({ touch, name, take });
      });
      this.#arrivals.ring();
    };
    for (const [after, touch, name] of overflow ? [[start, "overflow", ""] as const] : events) {
      // Before the event, so that whoever looks again on hearing it misses nothing after that.
      const mayHaveMoved = !this.#setup.recursive && name === "" && touch !== "inode";
      const aimed = mayHaveMoved ? await this.#persist(() => this.#aim(position)) : position;
      offer(touch, name, aimed === position ? { after } : aimed);
      if (aimed === position) continue;
      await taken;
      return false;
    }
    await taken;
    return !overflow;
  }

  /** Each new shard has a copy of the log, so it is read from the same place. */
  #splitOff(position: Position, depth: number): Position[] {
    if (depth < position.depth) throw new FsError("ESTALE", "the cursor is of a deleted volume");
    const others: Position[] = [];
    for (; this.#setup.recursive && position.depth < depth; position.depth++) {
      const slot = position.slot + 2 ** position.depth;
      others.push({ slot, depth: position.depth + 1, after: position.after });
    }
    this.#positions.push(...others);
    return others;
  }

  #pull({ slot, depth, after }: Position): Promise<Result<"changes">> {
    const { path, recursive, isBrief } = this.#setup;
    const args = { path, after, isBrief, ...(recursive ? { depth } : { slot }) };
    return this.#listener.callSlot("changes", slot, args, { signal: this.#stop.signal });
  }

  /** A watch that has begun outlasts any outage. */
  async #persist<T>(call: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await call();
      } catch (error) {
        if (!hasCode(error, "ETIMEDOUT")) throw error;
        const pace = { firstMs: OUTAGE_PAUSE_MS, maxMs: OUTAGE_PAUSE_MS };
        await this.#listener
          .patience({ signal: this.#stop.signal, retryMs: Infinity })
          .wait("", pace);
      }
    }
  }
}
