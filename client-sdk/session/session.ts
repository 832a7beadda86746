/**
 * A session is what a `FileSystem`, its handles and its streams make their calls on: a client's
 * connection to a volume, a subtree of that, or one run of a transaction. Every public call goes
 * through it, so that it can refuse new calls and wait for the others when it ends.
 */
import type { CallSite, FsError } from "../../protocol/model/errors.ts";
import type { Runtime } from "../../protocol/model/runtime.ts";
import { NestedSet } from "../concurrency/nested-set.ts";
import type { ChunkMover } from "../data/chunk-mover.ts";
import type { VolumeIo } from "../data/download.ts";
import { DirectFile, type OpenFile, openInode } from "../data/open-file.ts";
import { Calls, type LongCall } from "../node-api/calls.ts";
import type { OpenFlags } from "../node-api/open-flags.ts";
import type { Router } from "../routing/router.ts";
import type { Subtree } from "../routing/subtree.ts";
import type { TransactionSettings } from "../transaction/options.ts";
import type { Feeds } from "../watch/feeds.ts";

export abstract class Session implements VolumeIo {
  readonly router: Router;
  readonly chunks: ChunkMover;
  readonly runtime: Runtime;
  /** The open watches. In a transaction, reading this throws ENOTSUP. */
  abstract readonly feeds: Feeds;
  readonly liveWriters: NestedSet<{ abort(): Promise<void> }>;
  readonly #calls: Calls;

  /** `ended` is the error for calls that come too late. Its calls count as the `parent`'s too. */
  constructor(
    router: Router,
    chunks: ChunkMover,
    runtime: Runtime,
    ended: () => FsError,
    parent?: Session,
  ) {
    this.router = router;
    this.chunks = chunks;
    this.runtime = runtime;
    this.#calls = new Calls(runtime, ended, parent ? parent.#calls : undefined);
    this.liveWriters = new NestedSet(parent?.liveWriters);
  }

  /** Runs one public call, and words its failure as Node would. Steps inside it use `reportAs`. */
  run<T>(site: CallSite, work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#calls.run(site, work, signal);
  }

  beginLongCall(): LongCall {
    return this.#calls.beginLong();
  }

  /** Refuses new calls, and lets those under way finish. */
  drain(): Promise<void> {
    return this.#calls.drain();
  }

  async openFile(path: string, flags: OpenFlags, mode: number): Promise<OpenFile> {
    return new DirectFile(this, await openInode(this.router, path, flags, mode));
  }

  /**
   * Called with a write's data before it is read. A transaction refuses a stream that is used up.
   */
  admitData(_data: unknown): void {}

  /** Sends no change until `work` has ended. A transaction sends none before its commit anyway. */
  holdChangesUntil(_work: Promise<unknown>): void {}

  abstract sub(subtree: Subtree): Session;

  abstract transact<T>(
    work: (session: Session) => T | Promise<T>,
    settings: TransactionSettings,
  ): Promise<T>;

  abstract close(): Promise<void>;
}
