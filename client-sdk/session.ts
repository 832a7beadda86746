import type { CallSite } from "../protocol/errors.ts";
import type { Runtime } from "../protocol/runtime.ts";
import { openBuffered } from "./cache/close-to-open.ts";
import { CoherentRouter } from "./cache/coherent.ts";
import { WriteBudget } from "./cache/write-budget.ts";
import { ChunkMover } from "./data/chunk-mover.ts";
import type { DataPath } from "./data/download.ts";
import { DirectFile, type OpenFile, openInode } from "./data/open-file.ts";
import type { OpenFlags } from "./node-api/arguments.ts";
import { Calls, clientClosed, type LongCall, reportAs } from "./node-api/calls.ts";
import { Bearings } from "./routing/bearings.ts";
import { Router } from "./routing/router.ts";
import type { Transport } from "./transport/transport.ts";

export interface SessionSetup {
  transport: Transport;
  runtime: Runtime;
  retryMs: number;
  bearings?: Bearings | undefined;
  cache?: { mode: "coherent" | "close-to-open"; bytes: number } | undefined;
  parallelChunks?: number | undefined;
  /** The reservations that its calls claim to hold. */
  tokens?: readonly string[] | undefined;
}

/** One client's way into one volume. A `FileSystem`, its handles and its streams share it. */
export class Session implements DataPath {
  readonly router: Router;
  readonly chunks: ChunkMover;
  readonly runtime: Runtime;
  readonly #calls: Calls;
  /** Only where handles buffer their writes. */
  readonly #budget: WriteBudget | undefined;
  #closing: Promise<void> | undefined;

  constructor(setup: SessionSetup) {
    const { transport, runtime, retryMs, tokens, cache, parallelChunks = 4 } = setup;
    const routing = {
      transport,
      runtime,
      retryMs,
      tokens,
      bearings: setup.bearings ?? new Bearings(runtime),
    };
    this.runtime = runtime;
    this.#calls = new Calls(runtime);
    // Chunks get one half. The other is for metadata or for buffered writes, as the mode has it.
    const half = (cache?.bytes ?? 0) / 2;
    this.router =
      cache?.mode === "coherent" ? new CoherentRouter(routing, half) : new Router(routing);
    this.#budget = cache?.mode === "close-to-open" ? new WriteBudget(half) : undefined;
    this.chunks = new ChunkMover({ transport, runtime, retryMs, parallelChunks, cacheBytes: half });
  }

  /** Runs what one public call does, and words its failure as Node would. Its parts use `reportAs`. */
  run<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#calls.run(site, work, signal);
  }

  beginLongCall(): LongCall {
    return this.#calls.beginLong();
  }

  async openFile(path: string, flags: OpenFlags, mode: number): Promise<OpenFile> {
    const budget = this.#budget;
    if (!budget) return new DirectFile(this, await openInode(this.router, path, flags, mode));
    return openBuffered({ path: this, runtime: this.runtime, budget }, path, flags, mode);
  }

  /** Refuses new calls, lets those under way finish, and flushes what handles have buffered. */
  close(): Promise<void> {
    this.#closing ??= reportAs({ syscall: "close" }, async () => {
      await this.#calls.drain();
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
