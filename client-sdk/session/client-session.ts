/**
 * What the sessions of one client have in common, be that the session of the whole volume or of a
 * subtree: they open files, run transactions, and let their work end before they close.
 */
import { openBuffered } from "../cache/close-to-open.ts";
import type { SharedLeases } from "../cache/shared-leases.ts";
import type { WriteBudget } from "../cache/write-budget.ts";
import type { Barrier } from "../concurrency/barrier.ts";
import type { ChunkMover } from "../data/chunk-mover.ts";
import type { OpenFile } from "../data/open-file.ts";
import { clientClosed, reportAs } from "../node-api/calls.ts";
import type { OpenFlags } from "../node-api/open-flags.ts";
import type { ShardRouter } from "../routing/router.ts";
import { seenFrom } from "../routing/sub-router.ts";
import type { Subtree } from "../routing/subtree.ts";
import type { Attempt } from "../transaction/attempt.ts";
import type { TransactionSettings } from "../transaction/options.ts";
import { TransactionRouter } from "../transaction/router.ts";
import { Transactions } from "../transaction/transactions.ts";
import { Feeds } from "../watch/feeds.ts";
import type { Routing } from "../watch/socket-router.ts";
import { Session } from "./session.ts";
import { TransactionSession } from "./transaction-session.ts";

export interface ClientParts {
  routing: Routing & { barrier: Barrier };
  /** It takes paths from the volume's root, even if the session has a subtree. */
  router: ShardRouter;
  chunks: ChunkMover;
  /** Only the `close-to-open` mode has one. */
  budget: WriteBudget | undefined;
  transactionCacheBytes: number;
  /** Only a transport with sockets can hold leases. */
  leases: SharedLeases | undefined;
  subtree?: Subtree | undefined;
}

export abstract class ClientSession extends Session {
  readonly feeds: Feeds;
  readonly parts: ClientParts;
  readonly #transactions: Transactions;
  #closing: Promise<void> | undefined;

  /** Closing `parent` also ends this session's calls, watches and writers. */
  constructor(parts: ClientParts, parent?: ClientSession) {
    const { routing, router, chunks, subtree, transactionCacheBytes: cacheBytes } = parts;
    super(seenFrom(subtree, router), chunks, routing.runtime, clientClosed, parent);
    this.parts = parts;
    this.feeds = new Feeds({ routing, router, subtree }, parent?.feeds);
    this.#transactions = new Transactions({ routing, router, cacheBytes });
  }

  override openFile(path: string, flags: OpenFlags, mode: number): Promise<OpenFile> {
    const { budget } = this.parts;
    if (!budget || flags.unbuffered) return super.openFile(path, flags, mode);
    return openBuffered({ io: this, runtime: this.runtime, budget }, path, flags, mode);
  }

  override holdChangesUntil(work: Promise<unknown>): void {
    this.parts.routing.barrier.holdUntil(work);
  }

  abstract override sub(subtree: Subtree): ClientSession;

  transact<T>(work: (session: Session) => T | Promise<T>, settings: TransactionSettings) {
    const { routing, subtree } = this.parts;
    const spent = new WeakSet<object>();
    const open = (attempt: Attempt) => {
      const router = seenFrom(subtree, new TransactionRouter(routing, attempt));
      return new TransactionSession(router, this.chunks, this.runtime, spent);
    };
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
        await this.parts.budget?.syncAll();
      } finally {
        this.disconnect();
      }
    });
    return this.#closing;
  }

  /** Closes the connections that the session owns, once it has no more use for them. */
  protected abstract disconnect(): void;
}
