/**
 * One client's session with one volume. It puts together the router, the chunk mover, watches and
 * transactions, and divides the cache's bytes among them. Closing it flushes every buffered write
 * before the transport closes.
 */
import type { Runtime } from "../../protocol/model/runtime.ts";
import { openBuffered } from "../cache/close-to-open.ts";
import { CoherentRouter } from "../cache/coherent.ts";
import { WriteBudget } from "../cache/write-budget.ts";
import { ChunkMover, type ChunkMoverSetup } from "../data/chunk-mover.ts";
import type { OpenFile } from "../data/open-file.ts";
import { clientClosed, reportAs } from "../node-api/calls.ts";
import type { OpenFlags } from "../node-api/open-flags.ts";
import { Router, type RouterSetup } from "../routing/router.ts";
import { RoutingState } from "../routing/routing-state.ts";
import type { Attempt } from "../transaction/attempt.ts";
import type { TransactionSettings } from "../transaction/options.ts";
import { Transactions } from "../transaction/transactions.ts";
import type { Transport } from "../transport/transport.ts";
import { Feeds } from "../watch/feeds.ts";
import { Session } from "./session.ts";
import { TransactionSession } from "./transaction-session.ts";

export interface SessionSetup {
  transport: Transport;
  runtime: Runtime;
  retryMs: number;
  routingState?: RoutingState | undefined;
  cache?: { mode: "none" | "coherent" | "close-to-open"; bytes: number } | undefined;
  parallelChunks?: number | undefined;
  newMover?: ((setup: ChunkMoverSetup) => ChunkMover) | undefined;
  /** The tokens of the DAV locks that its calls claim to hold. */
  tokens?: readonly string[] | undefined;
}

/** How the cache's bytes are divided. `own` holds answers or buffered writes, by the cache mode. */
const SHARES = { chunks: 7 / 16, own: 1 / 2, transactions: 1 / 16 };

export class VolumeSession extends Session {
  readonly feeds: Feeds;
  /** Only the `close-to-open` mode has one. */
  readonly #budget: WriteBudget | undefined;
  readonly #routing: RouterSetup;
  readonly #transactions: Transactions;
  #closing: Promise<void> | undefined;

  constructor(setup: SessionSetup) {
    const { transport, runtime, retryMs, tokens, cache, parallelChunks = 4 } = setup;
    const link = { transport, runtime, retryMs };
    const routing = {
      ...link,
      tokens,
      routingState: setup.routingState ?? new RoutingState(runtime),
    };
    const share = (part: keyof typeof SHARES) =>
      cache && cache.mode !== "none" ? cache.bytes * SHARES[part] : 0;
    const scratchBytes = (cache?.bytes ?? 0) * SHARES.chunks;
    const router =
      cache?.mode === "coherent" ? new CoherentRouter(routing, share("own")) : new Router(routing);
    const { newMover = (terms) => new ChunkMover(terms) } = setup;
    const chunks = newMover({
      ...link,
      parallelChunks,
      scratchBytes,
      cacheBytes: share("chunks"),
    });
    super(router, chunks, runtime, clientClosed);
    this.#budget = cache?.mode === "close-to-open" ? new WriteBudget(share("own")) : undefined;
    this.feeds = new Feeds({ routing, router });
    const cacheBytes = share("transactions");
    this.#routing = routing;
    this.#transactions = new Transactions({ routing, router, cacheBytes });
  }

  override openFile(path: string, flags: OpenFlags, mode: number): Promise<OpenFile> {
    const budget = this.#budget;
    if (!budget || flags.unbuffered) return super.openFile(path, flags, mode);
    return openBuffered({ io: this, runtime: this.runtime, budget }, path, flags, mode);
  }

  transact<T>(work: (session: Session) => T | Promise<T>, settings: TransactionSettings) {
    const spent = new WeakSet<object>();
    const open = (attempt: Attempt) =>
      new TransactionSession(this.#routing, this.chunks, attempt, spent);
    const run = () => this.#transactions.run(open, work, settings);
    return this.run({ syscall: "transaction" }, run, settings.signal);
  }

  /** Ends its watches, lets the calls under way finish, and flushes what handles have buffered. */
  close(): Promise<void> {
    this.#closing ??= reportAs({ syscall: "close" }, async () => {
      this.feeds.close();
      await this.drain();
      await Promise.all([...this.liveWriters].map((writer) => writer.abort()));
      try {
        await this.#budget?.syncAll();
      } finally {
        this.chunks.close(clientClosed());
        this.router.close();
      }
    });
    return this.#closing;
  }
}
