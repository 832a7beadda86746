import { isMountSlot, mountSlot } from "../../protocol/format/slots.ts";
import { type ErrorCode, FsError, hasCode } from "../../protocol/model/errors.ts";
import { SECOND } from "../../protocol/model/limits.ts";
import type { Touch } from "../../protocol/model/path-map.ts";
import type { Arguments, Result } from "../../protocol/wire/operations.ts";
import type { MountEvent } from "../../protocol/wire/results.ts";
import { AutoResetEvent } from "../concurrency/auto-reset-event.ts";
import type { Router } from "../routing/router.ts";
import { formatCursor, type Position, parseCursor, type Subject } from "./cursor.ts";
import { ofDeletedVolume, type Routing, SocketRouter } from "./socket-router.ts";

export interface FeedSetup extends Subject {
  routing: Routing;
  /** The client's own router. */
  router: Router;
  cursor?: string | undefined;
  /** Nobody will resume the watch, so its log need not outlast it. */
  isBrief?: boolean | undefined;
  /** Called when an object says that it has events, before they have been fetched. */
  notified?(): void;
  dialing?: (() => void) | undefined;
}

export interface FeedEvent {
  touch: Touch | "overflow";
  /** Below the watched path. Empty for that itself. */
  name: string;
  cursor: string;
}

interface QueuedEvent extends Omit<FeedEvent, "cursor"> {
  /** Moves the cursor past it. */
  take(): void;
}

/** The state of the loop that reads one log. */
interface LogReader {
  changed: AutoResetEvent;
  stop: AbortController;
  /** Resolves when its last page has been taken. */
  delivered?: Promise<boolean>;
}

type Page = Result<"changes">;

const OUTAGE_PAUSE_MS = SECOND;
/**
 * The position before a mount's first event. If its log starts later, the watcher gets an overflow.
 */
const FROM_MOUNTING = 0;

/**
 * The events of one watch, pulled from the logs a page at a time, as they are taken. A recursive
 * watch reads the log of every shard, and of every mount that is above or below its path.
 */
export class Feed {
  /** Resolves once no later change can be missed. */
  readonly ready: Promise<void>;
  /** It takes paths from the volume's root. In a Worker, its calls go on the watch's sockets. */
  readonly router: Router;
  readonly #setup: FeedSetup;
  readonly #listener: SocketRouter;
  readonly #stop = new AbortController();
  readonly #positions: Set<Position>;
  readonly #readers = new Map<Position, LogReader>();
  readonly #arrivals = new AutoResetEvent();
  readonly #waiting: QueuedEvent[] = [];
  #failure: { error: unknown } | undefined;

  constructor(setup: FeedSetup) {
    const { routing, cursor, recursive, dialing } = setup;
    this.#setup = setup;
    this.#positions = new Set(cursor === undefined ? [] : parseCursor(setup, cursor));
    this.#listener = new SocketRouter(routing, {
      dialing,
      notified: ({ role, index }) => {
        const notifier = role === "mount" ? mountSlot(index) : index;
        for (const [{ slot }, { changed }] of this.#readers)
          if (!recursive || slot === notifier) changed.set();
        setup.notified?.();
      },
    });
    this.router = routing.transport.isMetered ? this.#listener : setup.router;
    this.ready = (recursive ? this.#beginRecursive() : this.#begin()).then(
      () => {
        for (const position of this.#positions) this.#follow(position);
      },
      (error: unknown) => {
        this.close({ error });
        throw error;
      },
    );
    // `next` reports the failure, so nobody has to await `ready`.
    this.ready.catch(() => {});
  }

  get cursor(): string {
    return formatCursor(this.#setup, [...this.#positions]);
  }

  /** Gives the next event, or `undefined` once the feed has been closed. */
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
    for (const { stop } of this.#readers.values()) stop.abort();
    this.#listener.close();
    this.#arrivals.set();
  }

  async #begin(): Promise<void> {
    if (this.#positions.size === 0) this.#positions.add(await this.#findLog(this.#setup.router));
  }

  /**
   * Finds every log to read. An older client's cursor inside a mount names only that mount's log.
   */
  async #beginRecursive(): Promise<void> {
    const resumed = this.#mounts();
    if (resumed.length < this.#positions.size) return;
    const mounts = await this.#register(this.#add(0, undefined));
    if (resumed.some(({ slot }) => !mounts.includes(slot))) {
      throw new FsError("ESTALE", "it has been unmounted");
    }
    const others = mounts.filter((slot) => !this.#positionIn(slot));
    await Promise.all(
      [...new Set(others)].map((slot) => this.#register(this.#add(slot, undefined))),
    );
  }

  /**
   * Starts the watch on a shard and on all that have split from it, and gives the slots of their
   * mounts.
   */
  async #register(position: Position): Promise<number[]> {
    const page = await this.#pull(position);
    const others = this.#splitOff(position, page.depth);
    position.after = page.start;
    const theirs = await Promise.all(others.map((other) => this.#register(other)));
    // An older server lists no mounts, but it does say which one the path is in.
    const isUnlisted = !page.mounts && position.slot === 0;
    const own = isUnlisted ? [await this.#slotOfPath(this.#setup.router)] : mountsLoggedIn(page);
    return [...own.filter(isMountSlot), ...theirs.flat()];
  }

  /** Finds the one log for the path as it is now: its own, or that of the directory nearest to it. */
  async #findLog(router: Router, current?: Position): Promise<Position> {
    for (let log = current; ; ) {
      const slot = await this.#slotOfPath(router);
      if (slot === log?.slot) return log;
      log = { slot, depth: 0, after: current && isMountSlot(slot) ? FROM_MOUNTING : undefined };
      log.after = (await this.#pull(log, { atOnce: true })).start;
    }
  }

  async #slotOfPath(router: Router): Promise<number> {
    const { signal } = this.#stop;
    return (await router.call("observe", `${this.#setup.path}/.`, {}, { signal })).value.slot;
  }

  #follow(position: Position): void {
    if (this.#stop.signal.aborted) return;
    const reader: LogReader = { changed: new AutoResetEvent(), stop: new AbortController() };
    const { signal } = reader.stop;
    this.#readers.set(position, reader);
    const run = async () => {
      for (;;) {
        reader.changed.reset();
        const mounts = this.#mounts();
        // A cursor may lack a mount, which is better found out now than at the first event.
        const atOnce = this.#setup.cursor !== undefined && !reader.delivered;
        const page = await this.#withRetries(() => this.#pull(position, { atOnce }, signal));
        signal.throwIfAborted();
        for (const other of this.#splitOff(position, page.depth)) this.#follow(other);
        if (!isMountSlot(position.slot)) this.#catchUpOn(mounts, page);
        reader.delivered = this.#deliver(position, page);
        if ((await reader.delivered) && page.willRing) await reader.changed.wait();
      }
    };
    run().catch((error: unknown) => signal.aborted || this.close({ error }));
  }

  /**
   * Queues a page's events, and resolves when all have been taken. It gives false if the log has to
   * be read again without waiting for a notice.
   */
  async #deliver(position: Position, { start, overflow, events }: Page): Promise<boolean> {
    let taken: Promise<void> | undefined;
    const offer = (touch: FeedEvent["touch"], name: string, move: () => void) => {
      taken = new Promise((resolve) => {
        this.#waiting.push({ touch, name, take: () => resolve(move()) });
      });
      this.#arrivals.set();
    };
    const all = overflow ? [[start, "overflow", "", undefined] as const] : events;
    for (const [after, touch, name, mounting] of all) {
      // The watch moves to the path's new log before the event is delivered. So a caller who looks
      // at the path on that event misses no later change.
      const mayHaveMoved = !this.#setup.recursive && name === "" && touch !== "inode";
      const findLog = () => this.#findLog(this.router, position);
      const log = mayHaveMoved ? await this.#withRetries(findLog, "EIO") : position;
      if (log !== position) {
        offer(touch, name, () => this.#move(position, log));
        await taken;
        return false;
      }
      if (mounting && !mounting.isAttached) {
        await taken;
        await this.#readToEnd(this.#positionIn(mounting.slot));
      }
      offer(touch, name, () => {
        position.after = after;
        if (mounting) this.#applyMounting(mounting);
      });
    }
    await taken;
    return !overflow;
  }

  #move(position: Position, to: Position): void {
    if (isMountSlot(position.slot)) this.#listener.leaveMount(position.slot);
    Object.assign(position, to);
  }

  /** A mount's log is in the cursor from the event of its mounting to that of its unmounting. */
  #applyMounting({ slot, isAttached }: MountEvent): void {
    const position = this.#positionIn(slot);
    if (isAttached && !position) this.#follow(this.#add(slot, FROM_MOUNTING));
    if (isAttached || !position) return;
    this.#readers.get(position)?.stop.abort();
    this.#readers.delete(position);
    this.#positions.delete(position);
    this.#listener.leaveMount(slot);
  }

  /**
   * Matches the cursor's mounts to a page's list, since the events of mounting may be lost or older
   * than the cursor. `known` are the mounts from before the page was read.
   */
  #catchUpOn(known: readonly Position[], page: Page): void {
    const { mounts, events, overflow } = page;
    if (!mounts) return;
    for (const slot of mountsLoggedIn(page)) {
      const isToCome = events.some(([, , , mounting]) => mounting?.slot === slot);
      if (!isToCome) this.#applyMounting({ slot, isAttached: true });
    }
    for (const { slot } of overflow ? known : []) {
      if (!mounts.some((mount) => mount.slot === slot))
        this.#applyMounting({ slot, isAttached: false });
    }
  }

  /** Delivers the rest of a mount's log, which has to come before the event of its unmounting. */
  async #readToEnd(position: Position | undefined): Promise<void> {
    if (!position) return;
    const reader = this.#readers.get(position);
    reader?.stop.abort();
    await reader?.delivered;
    for (;;) {
      const page = await this.#withRetries(() => this.#pull(position, { atOnce: true }));
      await this.#deliver(position, page);
      if (page.events.length === 0) return;
    }
  }

  /**
   * Adds a position for each shard that has split off. Each has a copy of the log, so it starts at
   * the same event.
   */
  #splitOff(position: Position, depth: number): Position[] {
    if (depth < position.depth) throw ofDeletedVolume();
    const others: Position[] = [];
    for (; this.#setup.recursive && position.depth < depth; position.depth++) {
      const slot = position.slot + 2 ** position.depth;
      others.push(this.#add(slot, position.after, position.depth + 1));
    }
    return others;
  }

  #add(slot: number, after: number | undefined, depth = 0): Position {
    const position = { slot, depth, after };
    this.#positions.add(position);
    return position;
  }

  #mounts(): Position[] {
    return [...this.#positions].filter(({ slot }) => isMountSlot(slot));
  }

  #positionIn(mount: number): Position | undefined {
    return this.#mounts().find(({ slot }) => slot === mount);
  }

  #pull(
    { slot, depth, after }: Position,
    more: Pick<Arguments<"changes">, "atOnce"> = {},
    signal = this.#stop.signal,
  ): Promise<Page> {
    const { path, recursive, isBrief } = this.#setup;
    const args = { path, after, isBrief, seesMounts: true, ...(recursive ? { depth } : { slot }) };
    return this.#listener.changes(slot, { ...args, ...more }, signal);
  }

  /**
   * Retries for as long as an outage lasts. `outages` are the codes that count beside ETIMEDOUT.
   */
  async #withRetries<T>(call: () => Promise<T>, ...outages: ErrorCode[]): Promise<T> {
    for (;;) {
      try {
        return await call();
      } catch (error) {
        if (!hasCode(error, "ETIMEDOUT", ...outages)) throw error;
        const backoff = { firstMs: OUTAGE_PAUSE_MS, maxMs: OUTAGE_PAUSE_MS };
        await this.#listener
          .retryBudget({ signal: this.#stop.signal, retryMs: Infinity })
          .wait("", backoff);
      }
    }
  }
}

function mountsLoggedIn({ mounts = [] }: Page): number[] {
  return mounts.flatMap(({ slot, isLoggedHere }) => (isLoggedHere ? [slot] : []));
}
