import { type CallSite, FsError } from "../protocol/errors.ts";
import type { Runtime } from "../protocol/runtime.ts";
import { CoherentRouter } from "./cache/coherent.ts";
import { ChunkMover } from "./data/chunk-mover.ts";
import type { DataPath } from "./data/download.ts";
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
  #running = 0;
  #closed = false;
  #closing: Promise<void> | undefined;
  #drained: (() => void) | undefined;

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
    this.router =
      cache?.mode === "coherent"
        ? new CoherentRouter(routing, cache.bytes / 2)
        : new Router(routing);
    this.chunks = new ChunkMover({ transport, runtime, retryMs, parallelChunks });
  }

  /** Runs what one public call does, and words its failure as Node would. */
  async run<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    this.#running++;
    try {
      if (this.#closed) throw new FsError("EBADF", "this client has been closed");
      return await (signal ? unlessAborted(work, signal) : work());
    } catch (error) {
      if (signal?.aborted) throw abortError(signal);
      if (!(error instanceof FsError) || error.syscall) throw error;
      throw new FsError(error.code, error.detail, site);
    } finally {
      if (--this.#running === 0) this.#drained?.();
    }
  }

  /** Lets the calls that are under way finish first. */
  close(): Promise<void> {
    this.#closing ??= new Promise((resolve) => {
      this.#drained = () => {
        this.#closed = true;
        this.router.close();
        resolve();
      };
      if (this.#running === 0) this.#drained();
    });
    return this.#closing;
  }
}

function unlessAborted<T>(work: () => Promise<T>, signal: AbortSignal): Promise<T> {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const done = work();
    signal.addEventListener("abort", reject);
    done.then(resolve, reject).finally(() => signal.removeEventListener("abort", reject));
  });
}

function abortError({ reason }: AbortSignal): Error {
  const error = new Error("The operation was aborted", { cause: reason });
  return Object.assign(error, { name: "AbortError", code: "ABORT_ERR" });
}
